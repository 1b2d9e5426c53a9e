/** The scope and the provision around a call. */

import { AtomError, call, toWit } from "./errors.js";
import { wit } from "./host.js";

/**
 * Runs `work` in a scope of its own, which commits unless it throws. On a retry `work` runs again.
 * Inside another scope this is an independent transaction. Once it has committed a write, the
 * outer scope is no longer retried.
 *
 * If `work` is async, so is this. Scopes form a stack, so await it before anything else is done.
 * @template T
 * @param {() => T} work
 * @returns {T}
 */
export function commit(work) {
  const scopes = wit("scopes");
  /** @type {(value: unknown) => any} */
  const succeed = (value) => (call(() => scopes.finish({ tag: "ok" })) === "again" ? run() : value);
  /** @type {(thrown: unknown) => any} */
  const fail = (thrown) => {
    let verdict;
    try {
      verdict = call(() => scopes.finish({ tag: "err", val: toWit(thrown) }));
    } catch (error) {
      // The host's error is only the text of any other exception.
      throw thrown instanceof AtomError ? error : thrown;
    }
    if (verdict !== "again") throw thrown;
    return run();
  };
  const run = () => {
    let value;
    try {
      value = work();
    } catch (thrown) {
      return fail(thrown);
    }
    return value instanceof Promise ? value.then(succeed, fail) : succeed(value);
  };
  call(() => scopes.open());
  return run();
}

/** Makes the current scope roll back. Its result still reaches the caller. */
export function abort() {
  const scope = wit("scopes").current();
  if (!scope) throw new AtomError("there is no scope to abort", { kind: "invalid" });
  call(() => wit("scopes").abort(scope.id));
}

/**
 * The authenticated caller, if there is one.
 * @returns {{name: string, scheme: string, roles: string[], claims: Record<string, unknown>} | undefined}
 */
export function caller() {
  const found = wit("caller").current();
  return found && { ...found, claims: JSON.parse(found.claims) };
}

/**
 * The configuration value `atom.key` of a public atom, if there is one.
 * @param {string} name
 * @returns {unknown}
 */
export function lookup(name) {
  const entry = call(() => wit("registry").lookup(name));
  if (entry && entry.tag !== "value") {
    throw new AtomError(`\`${name}\` is not a value; ask for \`${name}.KEY\``, { kind: "invalid" });
  }
  return entry && JSON.parse(entry.val);
}

/** @type {(level: string) => (message: string) => void} */
const at = (level) => (message) => wit("log").log(level, String(message));

/** The host's log. */
export const log = { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
