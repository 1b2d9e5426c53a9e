/** What an atom has, as its methods collect it. */

import { call } from "./errors.js";
import { wit } from "./host.js";

/**
 * @import { AtomError } from "./errors.js"
 * @import { Handler } from "./http.js"
 */

/**
 * @typedef {{type?: string, default?: unknown, [keyword: string]: unknown}} Schema
 * @typedef {{string: string, integer: number, number: number, boolean: boolean}} Plain
 * @typedef {{id: bigint, attempt: number, atom: string, operation: string}} Scope
 * @typedef {{path: string, interface: string}} Reference
 */

/**
 * @template {Record<string, Schema>} S
 * @typedef {{[K in keyof S]: S[K]["type"] extends keyof Plain ? Plain[S[K]["type"]] : any}} Config
 */

/**
 * @typedef {object} Hooks
 * @property {() => unknown} init For each instance, outside any scope.
 * @property {() => unknown} postInit Once, after that of the atoms that this one imports from.
 * @property {() => unknown} start Once, when the provision has loaded.
 * @property {() => unknown} launched Once, when every provision has started.
 * @property {() => unknown} shutdown Once, after the last request.
 * @property {(scope: Scope) => unknown} onOpen Before each scope's work.
 * @property {(scope: Scope) => unknown} onCommit Before the stores commit. To throw is a veto.
 * @property {(scope: Scope) => unknown} afterCommit After the stores have committed.
 * @property {(scope: Scope, cause?: AtomError) => unknown} onAbort When an attempt does not commit.
 * @property {(scope: Scope) => unknown} onClosed Last in each attempt.
 * @property {() => unknown} onShutdown Once, when the provision stops.
 */

/**
 * @typedef {object} Parts
 * @property {Record<string, Schema>} schemas
 * @property {any} config
 * @property {{method: string, path: string, handler: Handler, readOnly: boolean}[]} routes
 * @property {{name: string, scoped: boolean, work: () => unknown}[]} jobs
 * @property {Partial<Hooks>[]} hooks
 * @property {{reference: Reference, optional: boolean, id: string, proxy: object}[]} injected
 * @property {{reference: Reference, implementation: Record<string, any>}[]} provided
 */

/** @type {WeakMap<object, Parts>} */
export const partsOf = new WeakMap();

/**
 * An atom.
 * @template {Record<string, Schema>} const S
 */
export class Atom {
  /** @type {Parts} */
  #parts;

  /**
   * @param {{config?: S}} [options] `config` has a JSON Schema for each key, which is kebab-case in
   *   the provision. A key without a `default` is required.
   */
  constructor({ config } = {}) {
    const lists = { routes: [], jobs: [], hooks: [], injected: [], provided: [] };
    this.#parts = { schemas: config ?? {}, config: undefined, ...lists };
    partsOf.set(this, this.#parts);
  }

  /**
   * The provision's `config`, from `init` on.
   * @returns {Config<S>}
   */
  get config() {
    if (!this.#parts.config) throw new Error("there is no configuration here; read it in a function");
    return this.#parts.config;
  }

  /**
   * Imports an interface of the WIT at `path`, relative to the atom's folder.
   * @param {string} path
   * @param {string} name
   * @param {{optional?: boolean}} [options]
   * @returns {any}
   */
  inject(path, name, { optional = false } = {}) {
    const injected = { reference: { path, interface: name }, optional, id: "", proxy: {} };
    injected.proxy = new Proxy(injected.proxy, {
      get(_, key) {
        const found = wit(injected.id)[key];
        return found && ((/** @type {unknown[]} */ ...values) => call(() => found(...values)));
      },
    });
    this.#parts.injected.push(injected);
    return injected.proxy;
  }

  /**
   * Whether an atom offers what `inject` has returned.
   * @param {object} proxy
   * @returns {boolean}
   */
  isBound(proxy) {
    const injected = this.#parts.injected.find((candidate) => candidate.proxy === proxy);
    return injected !== undefined && wit("registry").isBound(injected.id);
  }

  /**
   * Exports an object's methods as an interface of the WIT at `path`.
   * @param {string} path
   * @param {string} name
   * @param {object} implementation
   */
  provides(path, name, implementation) {
    this.#parts.provided.push({ reference: { path, interface: name }, implementation });
  }

  /**
   * Answers requests. A handler returns a `reply` or its body; `null` is a 404. A route that is
   * `readOnly` can write to no store, and reads from a replica if there is one.
   * @param {string} method
   * @param {string} path
   * @param {Handler} handler
   * @param {{readOnly?: boolean}} [options]
   */
  route(method, path, handler, { readOnly = false } = {}) {
    this.#parts.routes.push({ method: method.toUpperCase(), path, handler, readOnly });
  }

  /** @type {(path: string, handler: Handler, options?: {readOnly?: boolean}) => void} */
  get = (path, handler, options) => this.route("GET", path, handler, options);
  /** @type {(path: string, handler: Handler, options?: {readOnly?: boolean}) => void} */
  post = (path, handler, options) => this.route("POST", path, handler, options);
  /** @type {(path: string, handler: Handler) => void} */
  put = (path, handler) => this.route("PUT", path, handler);
  /** @type {(path: string, handler: Handler) => void} */
  patch = (path, handler) => this.route("PATCH", path, handler);
  /** @type {(path: string, handler: Handler) => void} */
  delete = (path, handler) => this.route("DELETE", path, handler);

  /**
   * A job. Unless it is `scoped`, it opens its own scopes.
   * @param {string} name
   * @param {() => unknown} work
   * @param {{scoped?: boolean}} [options]
   */
  job(name, work, { scoped = true } = {}) {
    this.#parts.jobs.push({ name, scoped, work });
  }

  /**
   * Adds life-cycle hooks, or those that make the atom a resource provider.
   * @param {Partial<Hooks>} hooks
   */
  hooks(hooks) {
    this.#parts.hooks.push(hooks);
  }
}
