#!/usr/bin/env python3
"""Checks a receipt of format 2 offline, by the steps in docs/receipts.md. It uses none of Quorate's code.

usage: verify.py RECEIPT GENESIS

It cannot check BLS signatures, and says so. Only a receipt from after a change of validators can have
those, and only if that was under a protocol with aggregates.
"""

import collections
import datetime
import json
import pathlib
import sys

import ed25519
import encoding
from encoding import Invalid, Reader, digest, fixed, flag, only, require, sized, u64, uint, unbase64

SEAL, CHECK_COMMIT, CHECKPOINT, HANDOVER, RESPONSE = 1, 3, 9, 10, 14
KINDS = {"seal": SEAL, "check-commit": CHECK_COMMIT, "response": RESPONSE}

Validator = collections.namedtuple("Validator", "name key bls_key cluster")
Certificate = collections.namedtuple("Certificate", "kind instance view round digest signatures")


def validators_of(protocol, members):
    """Takes each member as its name, region, role, key and BLS key."""
    clusters, validators = [], []
    for name, region, role, key, bls_key in members:
        if role:
            continue
        cluster = region if protocol == "geobft" else ""
        if cluster not in clusters:
            clusters.append(cluster)
        validators.append(Validator(name, key, bls_key, clusters.index(cluster)))
    return validators


def founders(genesis):
    return validators_of(genesis["protocol"], [
        (m["name"], m.get("region", ""), m.get("role"), fixed(m["validator_key"]), fixed(m.get("bls", {}).get("key"), 96))
        for m in genesis["members"]
    ])


def first_epoch(genesis):
    before = genesis.get("predecessor")
    return first_epoch(before["genesis"]) + len(before.get("epoch_certificates") or []) if before else 0


def check_signatures(certificate, network, epoch, validators, voters):
    """Requires a quorum of the voters, which are some of the validators."""
    c = certificate
    vote = digest("quorate/1/vote", network, u64(epoch), u64(c.instance), bytes([c.kind]), u64(c.view), u64(c.round), c.digest)
    seats = [seat for seat, _ in c.signatures]
    require(seats == sorted(set(seats)), "the signers are not in rising order")
    for seat, signature in c.signatures:
        require(0 <= seat < len(validators), f"there is no seat {seat}")
        signer = validators[seat]
        require(c.kind == HANDOVER or signer.cluster == c.instance, f"{signer.name} is of another cluster")
        require(ed25519.verify(signer.key, vote, signature), f"the signature of {signer.name} is bad")
    require(voters and len(seats) >= len(voters) - (len(voters) - 1) // 3, "too few validators have signed")
    require(c.kind != RESPONSE or len(seats) == len(validators), "responses prove nothing unless all validators have signed")


def read_member(r):
    name, region = r.sized().decode(), r.sized().decode()
    r.sized()  # the peer id
    key, bls_key = r.take(32), r.take(96)
    r.take(48 + 64 + 32)  # the proof, the binding and the account's key
    role = r.sized()
    r.uint(), r.uint()  # how ready it is
    return name, region, role, key, bls_key


def follow_handover(data, network, epoch, validators):
    """Returns the next epoch and its validators."""
    r = Reader(data)
    ended = r.uint()
    r.uint(), r.uint(), r.uint(), r.take(8), r.uint(), r.take(4 * 32)  # the header's other fields
    next_roster = r.take(32)
    header = data[:r.at]
    require(r.byte() == 0, "an epoch's certificate is not for its last block")
    statement = r.byte(), r.uint(), r.uint(), r.uint(), r.take(32)
    require(r.byte() == 0, "it has a BLS signature, which this verifier cannot check; use quorate verify")
    certificate = Certificate(*statement, r.listed(lambda: (r.uint(), r.take(64))))

    require(ended >= epoch, "the epochs' certificates are out of order")
    require(next_roster == digest("quorate/1/roster", data[r.at:]), "an epoch's certificate is for other members")
    require(certificate.digest == digest("quorate/1/header", header), "an epoch's certificate is for another block")
    require(certificate.kind in (CHECK_COMMIT, CHECKPOINT, HANDOVER, RESPONSE), "an epoch's certificate is of the wrong kind")
    check_signatures(certificate, network, ended, validators, validators)

    protocol = r.sized().decode()
    r.uint(), r.byte()  # the protocol's settings
    return ended + 1, validators_of(protocol, r.listed(lambda: read_member(r)))


def genesis_of(network, genesis, height, block):
    """Goes back through the recoveries to the genesis that the receipt is for."""
    successor = None
    while encoding.network_id(genesis) != network:
        require("predecessor" in genesis, "it is for another network")
        successor = genesis["predecessor"]
        genesis = successor["genesis"]
    if successor is not None:
        kept = [successor.get("certified_hash"), *(decreed["hash"] for decreed in successor.get("decreed_blocks") or [])]
        offset = height - successor.get("certified_height", 0)
        require(offset < 0 or offset < len(kept) and fixed(kept[offset]) == block, "a recovery did not keep its block")
    return genesis


def follow(path, node):
    for step in path:
        sibling = fixed(only(step, "left", "hash")["hash"])
        node = digest("quorate/1/node", sibling, node) if flag(step.get("left", False)) else digest("quorate/1/node", node, sibling)
    return node


def check_inclusion(receipt, application):
    if "transaction" in receipt:
        require(application == "kv" and "transaction_base64" not in receipt, "the transaction is shown as what it is not")
        transaction = encoding.transaction(receipt["transaction"])
    else:
        transaction = unbase64(receipt.get("transaction_base64", ""))
    result = encoding.text(receipt.get("failure", "")) + sized(unbase64(receipt.get("result_base64", "")))
    leaf = digest("quorate/1/transaction", uint(receipt["index"]), sized(transaction), result)
    transactions = follow(receipt.get("transaction_path", []), leaf)
    executed = digest("quorate/1/executed", fixed(receipt["request"]), fixed(receipt["account"]), transactions)
    root = follow(receipt.get("request_path", []), executed)
    require(root == fixed(receipt["header"]["results"]), "the block does not hold this transaction with this result")


def names_validators(path, validators):
    named = digest("quorate/2/validators", *(v.key + v.bls_key + uint(v.cluster) for v in validators))
    return bool(path) and path[-1].get("left") and fixed(path[-1]["hash"]) == named


def verify(receipt, genesis):
    """Returns the names of the validators who signed."""
    only(receipt, "format", "network", "account", "request", "index", "transaction", "transaction_base64", "failure", "result_base64",
         "transaction_path", "request_path", "header", "certificate_epoch", "certificate", "epoch_certificates")
    require(receipt["format"] == 2, "it is not of format 2")
    network, header = fixed(receipt["network"]), receipt["header"]
    block = digest("quorate/1/header", encoding.header(header))
    genesis = genesis_of(network, genesis, header["height"], block)
    check_inclusion(receipt, genesis["application"])

    epoch, validators = first_epoch(genesis), founders(genesis)
    for handover in receipt.get("epoch_certificates", []):
        epoch, validators = follow_handover(unbase64(handover), network, epoch, validators)

    shown = only(receipt["certificate"], "kind", "instance", "view", "round", "digest", "signatures")
    signatures = [only(s, "signer", "signature") for s in shown["signatures"]]
    signed_in = receipt["certificate_epoch"]
    certificate = Certificate(
        KINDS[shown["kind"]], shown.get("instance", 0), shown.get("view", 0), shown.get("round", 0), fixed(shown["digest"]),
        [(s["signer"], fixed(s["signature"], 64)) for s in signatures])
    require(signed_in >= max(epoch, header.get("epoch", 0)), "the certificate is of too early an epoch")
    if signed_in > epoch and certificate.kind != SEAL:
        require(names_validators(receipt.get("request_path"), validators), "nothing shows who the validators were")
    require(certificate.digest == block, "the signatures are for another block")
    check_signatures(certificate, network, signed_in, validators, [v for v in validators if v.cluster == certificate.instance])
    return [validators[seat].name for seat, _ in certificate.signatures]


def without_repeats(fields):
    require(len(dict(fields)) == len(fields), "a field appears twice")
    return dict(fields)


def load(path):
    return json.loads(pathlib.Path(path).read_bytes(), object_pairs_hook=without_repeats)


def main(receipt_file, genesis_file):
    try:
        receipt = load(receipt_file)
        signers = verify(receipt, load(genesis_file))
    except (Invalid, OSError) as error:
        sys.exit(f"{receipt_file} is not valid: {error}")
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        sys.exit(f"{receipt_file} is not valid: a field is missing or malformed ({error!r})")
    header = receipt["header"]
    time = datetime.datetime.fromtimestamp(header["time_ms"] / 1000, datetime.timezone.utc)
    print(f"valid: block {header['height']}, at {time.isoformat(timespec='milliseconds')}, signed by {', '.join(signers)}")
    print("account:", receipt["account"])
    print("transaction:", json.dumps(receipt.get("transaction", receipt.get("transaction_base64"))))
    if receipt.get("failure"):
        print("it failed and changed nothing:", json.dumps(receipt["failure"]))
    elif "transaction" in receipt:
        held = unbase64(receipt["result_base64"])[0] == 1
        print('succeeded: "then" ran' if held else 'a condition did not hold: "else" ran')


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
