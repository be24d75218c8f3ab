// What the page's scripts share. Text from files and servers only ever goes into textContent.

/* global explain */
/* exported settings, access, announce, newFrom, partOf, extensionOf */

/**
 * @param {string} id
 * @returns {HTMLElement} an element that the page always has
 */
const $ = id => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * @param {Element} within
 * @param {string} selector
 * @returns {HTMLElement} an element that the template always has
 */
const partOf = (within, selector) => /** @type {HTMLElement} */ (within.querySelector(selector));

/**
 * @param {string} template its id
 * @returns {HTMLElement}
 */
const newFrom = template =>
  /** @type {HTMLElement} */ (/** @type {HTMLTemplateElement} */ ($(template)).content.firstElementChild?.cloneNode(true));

/** @param {string} name */
const extensionOf = name => /\.(\w{1,4})$/.exec(name)?.[1] ?? "file";

/** @param {string} text for a screen reader */
function announce(text) {
  $("announcer").append(Object.assign(document.createElement("p"), { textContent: text }));
}

/** The route, as page.Config describes it. */
const settings = (data => ({
  uploadURL: /** @type {HTMLFormElement} */ ($("form")).action,
  tusURL: data.resumable ? new URL(data.resumable, location.href).href : "",
  filesURL: new URL(data.files ?? "", location.href).href,
  route: data.route ?? "",
  maxSize: Number(data.maxSize),
  needsAuth: document.getElementById("key") !== null,
  isPublic: data.public === "true",
  deletes: data.deletes === "true",
}))($("form").dataset);

/** access adds the credentials to a request, and only for this origin. */
const access = {
  token: new URLSearchParams(location.search).get("token"),
  key: () => settings.needsAuth ? /** @type {HTMLInputElement} */ ($("key")).value.trim() : "",
  /** @returns {boolean} whether all that the visitor has is a signed URL for uploading */
  uploadsOnly: () => settings.needsAuth && !access.key() && Boolean(access.token),
  /** @returns {Record<string, string>} */
  headers: () => access.key() ? { Authorization: `Bearer ${access.key()}` } : {},

  /**
   * @param {string} text
   * @returns {string}
   */
  url(text) {
    const url = new URL(text, location.href);
    if (access.token && !access.key() && url.origin === location.origin && !url.searchParams.has("token")) {
      url.searchParams.set("token", access.token);
    }
    return url.href;
  },

  /**
   * Is fetch with the key. It throws a visitor's words, with the status as the cause.
   * @param {string | URL} url
   * @param {RequestInit} [options]
   * @returns {Promise<Response>}
   */
  async fetch(url, options) {
    const answer = await fetch(url, { headers: access.headers(), ...options }).catch(() => null);
    if (answer?.ok) return answer;
    const status = answer?.status ?? 0;
    throw new Error(explain(status, answer?.headers.get("Content-Type"), await answer?.text()).message, { cause: status });
  },
};
