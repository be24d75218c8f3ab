version: "2"

run:
  build-tags: [services]
  timeout: 20m

linters:
  default: standard
  enable:
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
  settings:
    errorlint:
      # A wrapped cause is part of the API, so %v is often deliberate.
      errorf: false
    revive:
      rules:
        - name: exported
          arguments: [disable-stuttering-check]
        - name: package-comments
        - name: error-naming
        - name: error-return
        - name: errorf
        - name: receiver-naming
        - name: var-naming
  exclusions:
    # Unchecked Close, Flush, Remove and printing.
    presets: [std-error-handling]
    rules:
      - path: _test\.go
        linters: [errcheck]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
