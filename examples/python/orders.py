#!/usr/bin/env python3
"""Places an order through a gateway, and saves its receipt.

usage: orders.py URL TOKEN_FILE RECEIPT_FILE
"""

import json
import pathlib
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
import uuid


class Gateway:
    def __init__(self, url, token):
        self.url = url
        self.token = token

    def call(self, method, path, body=None):
        """Returns the answer's body. All tries share one Idempotency-Key, so a write runs only once."""
        headers = {"Authorization": f"Bearer {self.token}", "Idempotency-Key": str(uuid.uuid4())}
        request = urllib.request.Request(self.url + path, body, headers, method=method)
        for _ in range(60):
            try:
                with urllib.request.urlopen(request, timeout=15) as response:
                    return response.read()
            except urllib.error.HTTPError as error:
                problem = json.load(error)["error"]["message"]
                if error.code not in (429, 503, 504):
                    sys.exit(f"{method} {path}: {problem}")
            except OSError as error:
                problem = error
            time.sleep(0.5)
        sys.exit(f"{method} {path} got no answer: {problem}")

    def txn(self, transaction):
        return json.loads(self.call("POST", "/v1/txn", json.dumps(transaction).encode()))

    def get(self, key):
        return self.call("GET", "/v1/kv/" + urllib.parse.quote(key, safe=""))

    def receipt(self, write):
        return self.call("GET", f"/v1/requests/{write['request']}/receipt?index={write['index']}")


def main(url, token_file, receipt_file):
    gateway = Gateway(url, pathlib.Path(token_file).read_text().strip())

    counted = gateway.txn({"then": [{"op": "add", "key": "orders/count", "delta": 1}]})
    key = "orders/" + counted["results"][0]["value"]
    placed = gateway.txn({
        "if": [{"key": key, "exists": False}],
        "then": [{"op": "put", "key": key, "value": "two crates of apples"}],
    })
    if not placed["succeeded"]:
        sys.exit(f"{key} exists already")

    print(f"{key} is in block {placed['height']}: {gateway.get(key).decode()}")
    pathlib.Path(receipt_file).write_bytes(gateway.receipt(placed))


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
