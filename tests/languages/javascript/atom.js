/** Uses all of the JavaScript SDK. `tests/languages/python` answers the same, but for `/relay`. */

import { Atom, AtomError, abort, caller, commit, log, lookup, reply } from "elements";
import { entity } from "elements/entities";
import { sql } from "elements/sql";

const things = entity("things", {
  id: { type: "int64", generated: true },
  version: { type: "int64", version: true },
  name: { type: "text", name: "title" },
  price: { type: "decimal", nullable: true },
  made: { type: "date", nullable: true },
  seen: { type: "instant", nullable: true },
  code: { type: "uuid", nullable: true },
  tags: "json",
});
const add = (thing) => things.persist({ tags: [], ...thing });

const atom = new Atom({
  config: { shopName: { type: "string" }, mostRows: { type: "integer", default: 3 } },
});
const greeter = atom.inject("../../../atoms/utility/wit", "greeter", { optional: true });

atom.get("/about/{name}", ({ params, query, headers }) => {
  const body = {
    shop: atom.config.shopName,
    most: atom.config.mostRows,
    greeting: atom.isBound(greeter) ? greeter.greet(params.name) : null,
    times: Number(query.get("times") ?? 1),
    header: headers["x-colour"] ?? null,
    dialect: sql.dialect,
    anonymous: caller() === undefined,
    schema: lookup("database.schema"),
  };
  return reply(body, { status: 202, headers: { "X-Made-By": "sdk" } });
});

atom.get("/chance", () => [Math.random(), Date.now() / 1000]);
atom.post("/relay", ({ text }) => fetch(text()).then(({ status }) => status, () => "failed"));
atom.post("/things", (request) => reply(add(request.json()), { status: 201 }));
atom.get("/things/{id}", ({ params }) => things.find(BigInt(params.id)));
atom.delete("/things/{id}", ({ params }) => void things.remove(things.find(+params.id)));
atom.get("/names", () => [...sql.cursor("SELECT title FROM things ORDER BY id")].map((r) => r.title));

atom.post("/things/{id}/rename", ({ params }) => {
  const thing = things.find(+params.id, { lock: "exclusive" });
  return things.merge({ ...thing, name: `${thing.name}!` });
});

const load = () => sql.load("things", ["version", "title", "tags"], [[1, "a", {}], [1, "b", {}]]);
atom.post("/load", load);
atom.post("/load/read-only", load, { readOnly: true });

atom.post("/search", () => {
  const insert = "INSERT INTO things (version, title, tags) VALUES (1, ?, ?)";
  const inserted = sql.batch(insert, [..."abcde"].map((name) => [name, {}]));
  sql.execute("UPDATE things SET tags = '[]'");
  const either = { any: [["name", "in", ["a", "b"]], ["name", ">", "c"]] };
  const where = { all: [either, { not: ["name", "=", "e"] }] };
  const found = things.select({ where, orderBy: "-name", limit: 2 }).map(({ name }) => name);
  // More calls than an instance may hold handles.
  let total = 0;
  for (let round = 0; round < 100; round++) total += sql.queryOne("SELECT count(*) AS n FROM things").n;
  abort();
  return { inserted, found, counted: things.count(where), total };
});

atom.post("/fail/{how}", function fail({ params: { how } }) {
  const { id } = add({ name: how });
  if (how === "refuse") throw new AtomError("not today", { status: 418 });
  if (how === "twice") {
    try {
      sql.execute("INSERT INTO things (id, version, title, tags) VALUES (?, 1, '', '[]')", id);
    } catch (error) {
      return error.kind;
    }
  }
  throw new RangeError("missing");
});

atom.post("/closure", async () => {
  let attempts = 0;
  const work = async () => {
    await null;
    add({ name: `attempt ${++attempts}` });
    if (attempts < 3) throw new AtomError("again", { retryable: true });
    return "done";
  };
  try {
    commit(() => {
      add({ name: "lost" });
      throw new RangeError("own");
    });
  } catch (error) {
    return [await commit(work), error instanceof RangeError && "caught"];
  }
});

atom.job("add-one", () => add({ name: "from the job" }));

atom.hooks({
  launched: () => log.warn(`launched with ${commit(() => things.count())} things`),
  onCommit({ operation }) {
    if (operation.endsWith("/things") && things.count() > atom.config.mostRows) {
      throw new AtomError("too many things", { status: 403 });
    }
  },
  onAbort: ({ operation }, cause) => log.warn(`aborted ${operation}: ${cause?.kind ?? "by request"}`),
});

export default atom;
