openapi: 3.0.3
info:
  title: Sluice
  version: "1"
  description: >
    The gateway with its default route. Each configured route answers as /upload does, under its own path,
    unless it forwards: then the answer is the application's.
  license: {name: MIT}
security: [{}, {bearer: []}, {apiKey: []}, {signedURL: []}]
paths:
  /upload:
    post:
      operationId: uploadForm
      summary: Upload the files of a form, all or none
      parameters: [$ref: "#/components/parameters/ProgressID"]
      requestBody:
        required: true
        content:
          multipart/form-data:
            schema:
              type: object
              properties:
                file: {type: string, format: binary}
              additionalProperties: true
      responses:
        "201": {$ref: "#/components/responses/Created"}
        "303": {description: "The route has a redirect, and the client accepts text/html"}
        default: {$ref: "#/components/responses/Problem"}
  /upload/{name}:
    put:
      operationId: uploadFile
      summary: Upload the body as one file
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}}
        - {name: Content-Digest, in: header, description: Checked if sent (RFC 9530), schema: {type: string}}
        - {name: Content-MD5, in: header, description: Checked if sent, schema: {type: string}}
        - $ref: "#/components/parameters/ProgressID"
      requestBody:
        content:
          "*/*":
            schema: {type: string, format: binary}
      responses:
        "201": {$ref: "#/components/responses/Created"}
        default: {$ref: "#/components/responses/Problem"}
  /files/{file}:
    parameters:
      - name: file
        in: path
        required: true
        description: The file's id, followed by a slash and its key where the two differ. Use the url of the upload's answer.
        schema: {type: string}
    get:
      operationId: download
      summary: Download a file, or one range of it
      responses:
        "200": {$ref: "#/components/responses/Bytes"}
        "206": {$ref: "#/components/responses/Bytes"}
        "304": {description: Not modified}
        default: {$ref: "#/components/responses/Problem"}
    head:
      operationId: describeFile
      summary: Get a download's headers
      responses:
        "200": {description: The file exists}
        default: {description: An error}
    delete:
      operationId: deleteFile
      summary: Delete a file
      responses:
        "204": {description: Deleted}
        default: {$ref: "#/components/responses/Problem"}
  /progress/{id}:
    get:
      operationId: progress
      summary: Get or follow the progress of an upload
      parameters:
        - {name: id, in: path, required: true, description: The upload's X-Progress-ID, schema: {type: string}}
      responses:
        "200":
          description: The state, or with Accept text/event-stream an event for each change
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Progress"}
            text/event-stream:
              schema: {type: string}
        default: {$ref: "#/components/responses/Problem"}
  /healthz:
    get:
      operationId: health
      summary: Whether the process serves
      security: []
      responses:
        "200": {description: It does}
  /readyz:
    get:
      operationId: readiness
      summary: Whether the node should be sent uploads
      security: []
      responses:
        "200": {description: Its stores answer}
        "503": {$ref: "#/components/responses/Problem"}
  /openapi.yaml:
    get:
      operationId: openAPI
      summary: This document
      security: []
      responses:
        "200": {description: The document}
  /:
    get:
      operationId: page
      summary: The upload page
      security: []
      responses:
        "200": {description: The page}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: An API key or a JWT}
    apiKey: {type: apiKey, in: header, name: X-API-Key}
    signedURL: {type: apiKey, in: query, name: token}
  parameters:
    ProgressID:
      name: X-Progress-ID
      in: header
      description: An id of the client's choice under which to report progress. It can also go in the query.
      schema: {type: string}
  responses:
    Created:
      description: The files are stored and durable
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Result"}
    Bytes:
      description: The file's bytes, as an attachment
      content:
        "*/*":
          schema: {type: string, format: binary}
    Problem:
      description: An error (RFC 9457)
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
  schemas:
    Result:
      type: object
      required: [fields, files]
      properties:
        fields:
          type: object
          additionalProperties: {type: array, items: {type: string}}
        files: {type: array, items: {$ref: "#/components/schemas/File"}}
        skipped:
          type: array
          items:
            type: object
            required: [field, name, reason]
            properties: {field: {type: string}, name: {type: string}, reason: {type: string}}
    File:
      type: object
      required: [id, field, name, size, content_type, url, key]
      properties:
        id: {type: string}
        field: {type: string}
        name: {type: string}
        size: {type: integer, format: int64, description: As sent}
        content_type: {type: string, description: "As sniffed, or else as declared"}
        crc32c: {type: string, pattern: "^[0-9a-f]{8}$"}
        sha256: {type: string, pattern: "^[0-9a-f]{64}$"}
        md5: {type: string, pattern: "^[0-9a-f]{32}$"}
        encoding: {type: string, enum: [gzip, zstd], description: The coding of the stored bytes}
        url: {type: string}
        key: {type: string, description: The file's path in the storage}
    Progress:
      type: object
      required: [state, received, total]
      properties:
        state: {type: string, enum: [waiting, uploading, done, failed]}
        received: {type: integer, format: int64}
        total: {type: integer, format: int64, description: The request's length or -1}
        file: {type: string}
        error: {type: string, description: The code of the failure}
    Problem:
      type: object
      required: [type, title, status, code, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        code: {type: string, description: A stable name for the kind of error}
        detail: {type: string}
        errors:
          type: object
          description: A failed validation's violations by field
          additionalProperties:
            type: array
            items:
              type: object
              required: [code, message]
              properties: {code: {type: string}, file: {type: string}, message: {type: string}}
