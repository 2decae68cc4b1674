openapi: 3.0.3
info:
  title: Quorate node and gateway
  version: "1"
  description: >-
    A node serves every operation, and a gateway those with the tag gateway. The caller trusts that server, which signs
    each call with its own account. A gateway checks the validators' answers, and gives 403 outside its account's rights.
servers: [{url: /}]
tags:
  - {name: gateway, description: Served by a node and by a gateway}
  - {name: node, description: Served only by a node}
security: [{token: []}]

paths:
  /v1/kv/{key}:
    parameters: [{$ref: "#/components/parameters/key"}]
    get:
      operationId: get
      tags: [gateway]
      summary: Read a key
      parameters:
        - $ref: "#/components/parameters/stale"
        - $ref: "#/components/parameters/height"
        - $ref: "#/components/parameters/ifMatch"
        - $ref: "#/components/parameters/ifNoneMatch"
      responses:
        "304": {description: The version is one that If-None-Match names}
        "200":
          description: The value
          headers: {ETag: {description: The version in quotes, required: true, schema: {type: string}}}
          content: {application/octet-stream: {schema: {type: string, format: binary}}}
        default: {$ref: "#/components/responses/error"}
    put:
      operationId: put
      tags: [gateway]
      summary: Set a key
      parameters:
        - $ref: "#/components/parameters/idempotencyKey"
        - $ref: "#/components/parameters/ifMatch"
        - $ref: "#/components/parameters/ifNoneMatch"
      requestBody: {content: {"*/*": {schema: {type: string, format: binary, maxLength: 1572864}}}}
      responses:
        "200": {$ref: "#/components/responses/written"}
        default: {$ref: "#/components/responses/error"}
    delete:
      operationId: delete
      tags: [gateway]
      summary: Remove a key
      parameters:
        - $ref: "#/components/parameters/idempotencyKey"
        - $ref: "#/components/parameters/ifMatch"
        - $ref: "#/components/parameters/ifNoneMatch"
      responses:
        "200": {$ref: "#/components/responses/written"}
        default: {$ref: "#/components/responses/error"}
  /v1/kv:
    get:
      operationId: scan
      tags: [gateway]
      summary: List keys in order
      parameters:
        - $ref: "#/components/parameters/prefix"
        - {name: start, in: query, description: The next of the page before, schema: {type: string}}
        - {name: hold, in: query, description: Keep this state for later pages and give its height, schema: {type: boolean}}
        - $ref: "#/components/parameters/height"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/stale"
      responses:
        "200": {description: A page, content: {application/json: {schema: {$ref: "#/components/schemas/Page"}}}}
        default: {$ref: "#/components/responses/error"}
    delete:
      operationId: deletePrefix
      tags: [gateway]
      summary: Remove all keys with a prefix, in one transaction
      parameters:
        - {name: prefix, in: query, required: true, schema: {type: string, minLength: 1}}
        - $ref: "#/components/parameters/idempotencyKey"
      responses:
        "200": {description: It is committed, content: {application/json: {schema: {$ref: "#/components/schemas/Deleted"}}}}
        default: {$ref: "#/components/responses/error"}
  /v1/txn:
    post:
      operationId: txn
      tags: [gateway]
      summary: Run a conditional transaction
      parameters: [{$ref: "#/components/parameters/idempotencyKey"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Transaction"}}}}
      responses:
        "200": {description: What it did, content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}}
        default: {$ref: "#/components/responses/error"}
  /v1/history/{key}:
    get:
      operationId: history
      tags: [gateway]
      summary: List a key's versions, oldest first
      parameters:
        - $ref: "#/components/parameters/key"
        - {name: start, in: query, description: The first version wanted, schema: {type: integer, format: int64, minimum: 0}}
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/stale"
      responses:
        "200": {description: A page, content: {application/json: {schema: {$ref: "#/components/schemas/History"}}}}
        default: {$ref: "#/components/responses/error"}
  /v1/watch:
    get:
      operationId: watch
      tags: [gateway]
      summary: Follow committed changes
      parameters:
        - $ref: "#/components/parameters/prefix"
        - {name: from, in: query, description: The first block wanted. The default is the next., schema: {type: integer, format: int64, minimum: 0}}
        - {name: Last-Event-ID, in: header, description: Resume just after this event, schema: {type: string}}
      responses:
        "200": {description: Server-sent events whose data is a Change, content: {text/event-stream: {schema: {type: string}}}}
        default: {$ref: "#/components/responses/error"}
  /v1/requests/{id}:
    get:
      operationId: request
      tags: [gateway]
      summary: Find out what became of a request
      parameters: [{name: id, in: path, required: true, schema: {$ref: "#/components/schemas/Hash"}}]
      responses:
        "200": {description: Its state, content: {application/json: {schema: {$ref: "#/components/schemas/Request"}}}}
        default: {$ref: "#/components/responses/error"}
  /v1/requests/{id}/receipt:
    get:
      operationId: receipt
      tags: [gateway]
      summary: Get the file that quorate verify takes
      parameters:
        - {name: id, in: path, required: true, schema: {$ref: "#/components/schemas/Hash"}}
        - {name: index, in: query, description: As the write gave it. A request of one transaction needs none., schema: {type: integer, minimum: 0}}
      responses:
        "200": {description: The receipt, content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}}
        default: {$ref: "#/components/responses/error"}
  /v1/blocks/{height}:
    get:
      operationId: block
      tags: [node]
      summary: Read a block. Block 0 is the genesis.
      parameters:
        - {name: height, in: path, required: true, schema: {type: integer, format: int64, minimum: 0}}
        - {name: transactions, in: query, description: How many transactions to spell out, schema: {type: integer, minimum: 0, default: 0}}
      responses:
        "200": {description: The block, content: {application/json: {schema: {$ref: "#/components/schemas/Block"}}}}
        default: {$ref: "#/components/responses/error"}
  /v1/status:
    get:
      operationId: status
      tags: [node]
      summary: The node's account of itself and its peers
      responses:
        "200": {description: The status, content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: {$ref: "#/components/responses/error"}
  /v1/members:
    get:
      operationId: members
      tags: [node]
      summary: List the epoch's members
      responses:
        "200": {description: The members, content: {application/json: {schema: {$ref: "#/components/schemas/Members"}}}}
        default: {$ref: "#/components/responses/error"}
  /v1/proposals:
    get:
      operationId: proposals
      tags: [node]
      summary: List the open proposals
      responses:
        "200": {description: The proposals, content: {application/json: {schema: {$ref: "#/components/schemas/Proposals"}}}}
        default: {$ref: "#/components/responses/error"}
  /v1/backup:
    get:
      operationId: backup
      tags: [node]
      summary: Download a backup
      responses:
        "200": {description: What quorate restore takes, content: {application/gzip: {schema: {type: string, format: binary}}}}
        default: {$ref: "#/components/responses/error"}
  /healthz:
    get:
      operationId: health
      tags: [gateway]
      summary: Whether the process runs
      security: []
      responses:
        "200": {$ref: "#/components/responses/health"}
  /readyz:
    get:
      operationId: ready
      tags: [gateway]
      summary: Whether the server is up to date and hears from a quorum
      security: []
      responses:
        "200": {$ref: "#/components/responses/health"}
        "503": {$ref: "#/components/responses/error"}
  /metrics:
    get:
      operationId: metrics
      tags: [gateway]
      summary: Prometheus metrics
      security: []
      responses:
        "200": {description: The text format, content: {text/plain: {schema: {type: string}}}}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: The content of api.token in the server's home}
  parameters:
    key: {name: key, in: path, required: true, description: Up to 1 KiB and percent-encoded, schema: {type: string}}
    prefix: {name: prefix, in: query, schema: {type: string}}
    limit: {name: limit, in: query, description: Above 10000 it counts as 10000, schema: {type: integer, minimum: 0, default: 1000}}
    stale: {name: stale, in: query, description: Read this node's committed state at once. A gateway reads as always., schema: {type: boolean}}
    height: {name: height, in: query, description: Read the state as it was after this block, schema: {type: integer, format: int64, minimum: 0}}
    idempotencyKey: {name: Idempotency-Key, in: header, description: For a day the same call gets the first answer, schema: {type: string, maxLength: 256}}
    ifMatch: {name: If-Match, in: header, description: Versions as ETag gave them or a star for any, schema: {type: string}}
    ifNoneMatch: {name: If-None-Match, in: header, description: Versions that the key must not have or a star for any, schema: {type: string}}
  responses:
    written: {description: It is committed, content: {application/json: {schema: {$ref: "#/components/schemas/Written"}}}}
    error: {description: After 503 or 504 the outcome of a write may be unknown, content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}}
    health:
      description: It is so
      content: {application/json: {schema: {type: object, required: [status], properties: {status: {type: string}}}}}
  schemas:
    Hash: &hash {type: string, pattern: "^[0-9a-f]{64}$"}
    Count: &count {type: integer, format: int64, minimum: 0}
    Number: &number {type: integer, format: int64}
    Text: &text {type: string}
    Bytes: &bytes {type: string, format: byte}
    Time: &time {type: string, format: date-time}
    Flag: &flag {type: boolean}
    Error:
      type: object
      required: [error]
      properties:
        error: {type: object, required: [code, message], properties: {code: *text, message: *text, request: *hash, index: *count}}
    Written:
      type: object
      required: [height, request, index]
      properties: {height: *count, request: *hash, index: *count}
    Deleted:
      type: object
      required: [deleted, height, request, index]
      properties: {deleted: *count, height: *count, request: *hash, index: *count}
    Receipt:
      description: The page on receipts in the manual specifies it
      type: object
      required: [format, network, account, request, index, header, certificate]
      properties:
        format: *count
        network: *hash
        account: *hash
        request: *hash
        index: *count
        transaction: {$ref: "#/components/schemas/Transaction"}
        transaction_base64: *bytes
        failure: *text
        result_base64: *bytes
        transaction_path: &path {type: array, items: {type: object, required: [hash], properties: {left: *flag, hash: *hash}}}
        request_path: *path
        header: {type: object, additionalProperties: true}
        certificate_epoch: *count
        certificate: {type: object, additionalProperties: true}
        epoch_certificates: {type: array, items: *bytes}
    Page:
      type: object
      required: [items, next]
      properties:
        next: *text
        height: *count
        items:
          type: array
          items: {type: object, required: [version], properties: {key: *text, key_base64: *bytes, value: *text, value_base64: *bytes, version: *count}}
    Transaction:
      type: object
      properties:
        if:
          type: array
          items:
            description: A key and exactly one test
            type: object
            properties: {key: *text, key_base64: *bytes, value: *text, value_base64: *bytes, version: *count, exists: *flag, greater: *number,
              less: *number, version_in: &versions {type: array, items: *count, maxItems: 64}, version_not_in: *versions}
        then: {type: array, items: {$ref: "#/components/schemas/Operation"}}
        else: {type: array, items: {$ref: "#/components/schemas/Operation"}}
    Operation:
      type: object
      required: [op]
      properties: {op: {type: string, enum: [get, put, delete, delete_prefix, add]}, key: *text, key_base64: *bytes, value: *text,
        value_base64: *bytes, delta: *number}
    Results:
      type: array
      items:
        type: object
        required: [op]
        properties: {op: *text, key: *text, key_base64: *bytes, found: *flag, value: *text, value_base64: *bytes, version: *count, deleted: *count}
    Outcome:
      type: object
      required: [succeeded, results, height, request, index]
      properties: {succeeded: *flag, results: {$ref: "#/components/schemas/Results"}, height: *count, request: *hash, index: *count}
    Change:
      description: Only a watcher gets key and last, which marks the end of a block
      type: object
      required: [version, height, time, account]
      properties: {key: *text, key_base64: *bytes, version: *count, height: *count, time: *time, account: *text, deleted: *flag, value: *text, value_base64: *bytes, last: *flag}
    History:
      type: object
      required: [items]
      properties: {items: {type: array, items: {$ref: "#/components/schemas/Change"}}, next: *count, pruned: *count}
    Request:
      type: object
      required: [id, status]
      properties:
        id: *hash
        status: {type: string, enum: [pending, committed, expired, unknown]}
        height: *count
        results:
          type: array
          items: {type: object, properties: {succeeded: *flag, results: {$ref: "#/components/schemas/Results"}, failure: *text, result_base64: *bytes}}
    Block:
      type: object
      required: [height, hash, parent, time, requests]
      properties:
        epoch: *count
        height: *count
        round: *count
        instance: *count
        time: *time
        time_ms: *number
        version: *count
        hash: *hash
        parent: *hash
        batch: *hash
        results: *hash
        writes: *hash
        next_roster: *hash
        certificate: {type: object, additionalProperties: true, description: The signatures that make it final}
        requests:
          type: array
          items:
            type: object
            required: [id, account, transactions]
            properties:
              id: *hash
              account: *text
              transactions: *count
              content:
                type: array
                items:
                  type: object
                  properties: {transaction: {$ref: "#/components/schemas/Transaction"}, governance: *text, etcd: {type: array, items: *text},
                    transaction_base64: *bytes}
    Status:
      type: object
      required: [name, role, region, protocol, epoch, view, primary, height, hash, ready, diagnosis, peers]
      properties:
        name: *text
        role: {type: string, enum: [validator, observer]}
        seated: *flag
        region: *text
        network: *hash
        protocol: *text
        epoch: *count
        view: *count
        rules: *count
        upgrade: *text
        fragile_regions: {type: array, items: *text}
        primary: *text
        height: *count
        hash: *hash
        ledger_time: *time
        pruned: *count
        pending: *count
        clients: *count
        turn_ms: *count
        timeout_ms: *count
        slow:
          type: array
          items:
            type: object
            required: [name, replaced]
            properties: {name: *text, waited_ms: *count, tolerated_ms: *count, replaced: *flag}
        troubles: &troubles
          type: array
          items:
            type: object
            required: [code]
            properties: {code: {type: string, enum: [disk_nearly_full, disk_slow, unreadable_files, runs_twice]}, detail: *text}
        margin: *number
        ready: *flag
        reason: *text
        diagnosis: *text
        findings: {type: array, items: {type: object, required: [problem, remedy], properties: {problem: *text, remedy: *text}}}
        version: *text
        time: *time
        addrs: {type: array, items: *text}
        peers:
          type: array
          items:
            type: object
            required: [name, region, role, connected, height]
            properties: {name: *text, region: *text, role: *text, connected: *flag, voting: *flag, epoch: *count, version: *text,
              height: *count, view: *count, clock_skew_ms: *number, round_trip_ms: *count, turn_ms: *count, bytes_sent: *count, problem: *text,
              relay: *text, troubles: *troubles}
        evidence:
          type: array
          items:
            type: object
            properties: {validator: *text, epoch: *count, kind: *text, instance: *count, view: *count, round: *count,
              digests: {type: array, items: *hash}, signatures: {type: array, items: *text}}
    Members:
      type: object
      required: [epoch, members]
      properties:
        epoch: *count
        members:
          type: array
          items:
            type: object
            required: [name, region, role]
            properties:
              name: *text
              region: *text
              role: {type: string, enum: [validator, observer, joining]}
              peer_id: *text
              validator_key: *hash
              account_key: *hash
              bls: {type: object, properties: {key: *text, proof: *text, binding: *text}}
    Proposals:
      type: object
      required: [proposals]
      properties:
        proposals:
          type: array
          items:
            type: object
            required: [id, change, state, approvals]
            properties: {id: *text, change: *text, state: *text, approvals: {type: array, items: *text}, needed: *count, expires: *time}
