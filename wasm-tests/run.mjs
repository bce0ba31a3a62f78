// Usage: node run.mjs FILE.wasm
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import test from "node:test";

const module = new WebAssembly.Module(readFileSync(process.argv[2]));
const start = (milliseconds) => new WebAssembly.Instance(module, { host: { milliseconds } }).exports;

test("a cache with no clock loads, hits and evicts", () => {
  const wasm = start(() => assert.fail("the clock was read"));
  assert.equal(wasm.plain_get_or_load(7, 1), 1);
  assert.equal(wasm.plain_get_or_load(7, 2), 1);
  for (let key = 100; key < 1000; key++) {
    assert.equal(wasm.plain_get_or_load(key, key), key);
  }
  assert.equal(wasm.plain_len(), 100);
});

test("entries expire by the host's clock", () => {
  let now = 0;
  const wasm = start(() => now);
  assert.equal(wasm.expiring_get_or_load(7, 1), 1);
  assert.equal(wasm.expiring_get_or_load(8, 1), 1);
  now = 59_999;
  assert.equal(wasm.expiring_get_or_load(7, 2), 1);
  now = 60_000;
  assert.equal(wasm.expiring_get_or_load(7, 3), 3);
  assert.equal(wasm.expiring_len(), 1);
});

test("a time to live with no clock panics instead of never ending", () => {
  assert.throws(start(() => 0).insert_with_ttl_and_no_clock, WebAssembly.RuntimeError);
});
