// Paths are relative to the repository's root, where scripts/lint-js runs ESLint.
const js = require("@eslint/js");
const globals = require("globals");

// These run in a browser. The gateway joins the files of each of its own folders into one scope.
const inBrowser = ["app/internal/page/*.js", "app/internal/problem/*.js", "app/internal/script/*.js", "internal/e2e/testdata/uploaders.js"];

module.exports = [
  { ignores: ["app/testdata/tus-client.cjs", "bench/peers/busboy.js", "internal/e2e/testdata/fetch.mjs"] },
  js.configs.recommended,
  { linterOptions: { reportUnusedDisableDirectives: "error" }, rules: { eqeqeq: "error", "no-eval": "error", "no-implied-eval": "error" } },
  { files: inBrowser, languageOptions: { sourceType: "script", globals: globals.browser } },
  { ignores: inBrowser, languageOptions: { globals: globals.node } },
];
