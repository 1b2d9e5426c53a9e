/** Between the build and an atom: what its world must have, and the exports of that world. */

import { partsOf } from "./atom.js";
import { exported, fromWit } from "./errors.js";
import { declarations, modules, used } from "./host.js";
import { handle } from "./http.js";

/**
 * @import { Parts } from "./atom.js"
 * @typedef {{id: string, functions: {name: string, fallible: boolean}[]}} Interface
 */

const LIFE_CYCLE = ["init", "postInit", "start", "launched", "shutdown"];
const PROVIDER = ["onOpen", "onCommit", "afterCommit", "onAbort", "onClosed", "onShutdown"];

/** @type {(name: string) => string} */
const kebab = (name) => name.replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, "-").toLowerCase();
/** @type {(name: string) => string} */
const camel = (name) => name.replace(/-(.)/g, (_, letter) => letter.toUpperCase());

/**
 * @param {object} atom
 * @returns {Parts}
 */
function load(atom) {
  const parts = partsOf.get(atom);
  if (!parts) throw new TypeError("the default export is not an `Atom`");
  return parts;
}

/**
 * What the atom imports and exports. This runs in Node.js.
 * @param {object} atom
 * @returns {object}
 */
export function describe(atom) {
  const parts = load(atom);
  const hooks = parts.hooks.flatMap(Object.keys);
  const known = [...LIFE_CYCLE, ...PROVIDER];
  const unknown = hooks.find((name) => !known.includes(name));
  if (unknown) throw new TypeError(`\`${unknown}\` is not one of the hooks ${known.join(", ")}`);
  const has = {
    lifecycle: true,
    routes: parts.routes.length > 0,
    jobs: parts.jobs.length > 0,
    "resource-provider": parts.hooks.some((one) => PROVIDER.some((name) => name in one)),
  };
  return {
    imports: [...used].sort(),
    exports: Object.entries(has).flatMap(([name, some]) => (some ? [name] : [])),
    injected: parts.injected.map(({ reference }) => reference),
    provided: parts.provided.map(({ reference }) => reference),
  };
}

/**
 * @param {Parts} parts
 * @param {string} name
 * @param {...unknown} values
 */
async function run(parts, name, ...values) {
  for (const hooks of parts.hooks) await /** @type {any} */ (hooks)[name]?.(...values);
}

/**
 * @param {Parts} parts
 * @param {string[]} names
 */
function hooksOf(parts, names) {
  /** @type {(name: string) => unknown} */
  const hook = (name) => exported((scope, cause) => run(parts, name, scope, cause && fromWit(cause)));
  return Object.fromEntries(names.map((name) => [name, hook(name)]));
}

/** @param {Parts} parts */
function lifeCycle(parts) {
  const keys = Object.entries(parts.schemas);
  const schema = {
    type: "object",
    properties: Object.fromEntries(keys.map(([key, value]) => [kebab(key), value])),
    required: keys.flatMap(([key, value]) => ("default" in value ? [] : [kebab(key)])),
  };
  const optional = parts.injected.filter((injected) => injected.optional);
  const optionalImports = optional.map(({ id }) => id.split("@")[0]);
  return {
    ...hooksOf(parts, LIFE_CYCLE),
    describe: () => ({ configSchema: JSON.stringify(schema), optionalImports, declarations }),
    init: exported((json) => {
      const given = new Map(Object.entries(JSON.parse(json)));
      parts.config = Object.fromEntries(
        keys.map(([key, value]) => [key, given.has(kebab(key)) ? given.get(kebab(key)) : value.default]),
      );
      return run(parts, "init");
    }),
  };
}

/**
 * @param {Record<string, any>} implementation
 * @param {Interface} wanted
 */
function provided(implementation, { id, functions }) {
  return Object.fromEntries(
    functions.map(({ name, fallible }) => {
      const method = implementation[camel(name)]?.bind(implementation);
      if (!method) throw new TypeError(`the atom lacks \`${camel(name)}\` of ${id}`);
      return [camel(name), fallible ? exported(method) : method];
    }),
  );
}

/**
 * The exports, by the names of their interfaces. This runs once, while the component is made.
 * @param {object} atom
 * @param {{injected: Interface[], provided: Interface[]}} world
 * @param {Record<string, object>} imports
 * @returns {Record<string, object>}
 */
export function exportsOf(atom, world, imports) {
  const parts = load(atom);
  for (const [name, module] of Object.entries(imports)) modules.set(name, module);
  parts.injected.forEach((injected, at) => (injected.id = world.injected[at].id));
  return {
    lifecycle: lifeCycle(parts),
    routes: {
      listRoutes: () =>
        parts.routes.map(({ method, path, readOnly }) => ({
          method,
          path,
          operation: readOnly ? JSON.stringify({ "x-read-only": true }) : undefined,
        })),
      handle: exported((index, request) => handle(parts.routes[index].handler, request)),
    },
    jobs: {
      listJobs: () => parts.jobs.map(({ name, scoped }) => ({ name, scoped })),
      run: exported(async (index) => void (await parts.jobs[index].work())),
    },
    "resource-provider": hooksOf(parts, PROVIDER),
    ...Object.fromEntries(
      world.provided.map((one, at) => [one.id, provided(parts.provided[at].implementation, one)]),
    ),
  };
}
