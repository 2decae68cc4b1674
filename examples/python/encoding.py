"""The binary encodings of docs/receipts.md."""

import base64
import hashlib

RULES_KEY = "a496e5bddedee994e27ebfe1921eaf4744f84e11627c29b2fd26c8c547b440f9"
BASE58 = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"
HEADER_COUNTS = ("epoch", "height", "round", "instance")
HEADER_HASHES = ("parent", "batch", "results", "writes", "next_roster")
KEY_AND_VALUE = ("key", "key_base64", "value", "value_base64")
OPERATIONS = {"get": 1, "put": 2, "delete": 3, "add": 4, "delete_prefix": 5}


class Invalid(Exception):
    """The receipt proves nothing."""


def require(holds, otherwise):
    if not holds:
        raise Invalid(otherwise)


def only(item, *fields):
    """Returns a copy of an object. Anything else in a receipt would look signed, and not be."""
    require(type(item) is dict, "something that must be an object is not")
    require(set(item) <= set(fields), f"nobody has signed the fields {sorted(set(item) - set(fields))}")
    return dict(item)


def flag(value):
    require(type(value) is bool, f"{value!r} is neither true nor false")
    return value


def digest(tag, *parts):
    return hashlib.sha256(tag.encode() + b"\0" + b"".join(parts)).digest()


def uint(n):
    require(type(n) is int and 0 <= n < 2**64, f"{n!r} is no whole number of 64 bits")
    encoded = b""
    while n >= 128:
        encoded += bytes([n % 128 + 128])
        n //= 128
    return encoded + bytes([n])


def u64(n):
    require(type(n) is int, f"{n!r} is no whole number")
    return n.to_bytes(8, "big", signed=True)


def sized(data):
    return uint(len(data)) + data


def text(string):
    return sized(string.encode())


def listed(items, encode):
    require(type(items) is list, "something that must be a list is not")
    return uint(len(items)) + b"".join(encode(item) for item in items)


def fixed(hexadecimal, size=32):
    """An absent field is all zeros."""
    data = bytes.fromhex(hexadecimal) if hexadecimal else bytes(size)
    require(len(data) == size, f"a hash, key or signature does not have {size} bytes")
    return data


def unbase64(string):
    return base64.b64decode(string, validate=True)


def unbase58(string):
    number = 0
    for digit in string:
        number = number * 58 + BASE58.index(digit)
    zeros = len(string) - len(string.lstrip("1"))
    return bytes(zeros) + number.to_bytes((number.bit_length() + 7) // 8, "big")


def header(h):
    only(h, *HEADER_COUNTS, "time_ms", "version", *HEADER_HASHES)
    counts = [uint(h.get(name, 0)) for name in HEADER_COUNTS]
    hashes = [fixed(h.get(name)) for name in HEADER_HASHES]
    return b"".join([*counts, u64(h.get("time_ms", 0)), uint(h.get("version", 0)), *hashes])


def member(m):
    bls = m.get("bls", {})
    return b"".join([
        text(m["name"]), text(m.get("region", "")), sized(unbase58(m["peer_id"])), fixed(m["validator_key"]),
        fixed(bls.get("key"), 96), fixed(bls.get("proof"), 48), fixed(bls.get("binding"), 64),
        fixed(m["account_key"]), text(m.get("role", "")), uint(m.get("ready", 0)), uint(m.get("ready_at", 0)),
    ])


def account(a):
    rights = listed(a.get("read", []), text) + listed(a.get("write", []), text)
    return text(a["name"]) + fixed(a["key"]) + rights + uint(a.get("rate", 0))


def network_id(genesis):
    accounts = list(genesis.get("accounts", []))
    if "rules" in genesis:
        accounts.append({"name": "quorate.rules", "key": RULES_KEY, "read": [str(genesis["rules"]), genesis["needs_release"]]})
    parts = [
        text(genesis.get("name", "")), text(genesis["application"]),
        text(genesis["protocol"]), uint(genesis.get("instances", 0)), bytes([genesis.get("aggregate_shares", False)]),
        listed(genesis["members"], member), listed(accounts, account),
    ]
    before = genesis.get("predecessor")
    if before is None:
        return digest("quorate/1/genesis", *parts)
    return digest(
        "quorate/2/successor", *parts, network_id(before["genesis"]), fixed(before["nonce"]),
        uint(before.get("certified_height", 0)), fixed(before.get("certified_hash")),
        listed(before.get("decreed_blocks") or [], lambda block: fixed(block["hash"]) + uint(block.get("view", 0))),
        listed(before.get("epoch_certificates") or [], lambda certificate: sized(unbase64(certificate))),
    )


def text_or_base64(item, name):
    """Takes the field out of the item."""
    return sized(item.pop(name).encode() if name in item else unbase64(item.pop(name + "_base64")))


def operation(shown):
    item = only(shown, "op", *KEY_AND_VALUE, "delta")
    name = item.pop("op")
    encoded = bytes([OPERATIONS[name]]) + text_or_base64(item, "key")
    if name == "put":
        encoded += text_or_base64(item, "value")
    elif name == "add":
        encoded += u64(item.pop("delta"))
    require(not item, f"an operation has fields that nobody signed: {sorted(item)}")
    return encoded


def condition(shown):
    item = only(shown, *KEY_AND_VALUE, "exists", "version", "version_in", "version_not_in", "greater", "less")
    key = text_or_base64(item, "key")
    require(len(item) == 1, "a condition must have exactly one test")
    [(name, operand)] = item.items()
    if name == "exists":
        return bytes([3 if flag(operand) else 4]) + key
    if name == "version":
        return b"\2" + key + uint(operand)
    if name in ("greater", "less"):
        return bytes([5 if name == "greater" else 6]) + key + u64(operand)
    if name in ("version_in", "version_not_in"):
        return bytes([7 if name == "version_in" else 8]) + key + listed(operand, uint)
    return b"\1" + key + text_or_base64(item, "value")


def transaction(t):
    only(t, "if", "then", "else")
    return b"\1" + listed(t.get("if", []), condition) + listed(t.get("then", []), operation) + listed(t.get("else", []), operation)


class Reader:
    def __init__(self, data):
        self.data = data
        self.at = 0

    def take(self, size):
        require(self.at + size <= len(self.data), "an epoch's certificate is cut short")
        self.at += size
        return self.data[self.at - size:self.at]

    def byte(self):
        return self.take(1)[0]

    def uint(self):
        number = 0
        for shift in range(0, 64, 7):
            byte = self.byte()
            number += byte % 128 << shift
            if byte < 128:
                return number
        raise Invalid("a number is too long")

    def sized(self):
        return self.take(self.uint())

    def listed(self, read):
        return [read() for _ in range(self.uint())]
