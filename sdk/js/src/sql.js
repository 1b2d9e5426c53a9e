/** SQL in the current scope's transaction, with `?` for each parameter on every database. */

import { AtomError, call, callOn } from "./errors.js";
import { dispose, used, wit } from "./host.js";
import { receive, send } from "./values.js";

used.add("sql");

/** @typedef {Record<string, any>} Row */

/**
 * @param {{columns: string[], rows: any[][]}} result
 * @returns {Row[]}
 */
function objects({ columns, rows }) {
  return rows.map((row) => Object.fromEntries(row.map((cell, at) => [columns[at], receive(cell)])));
}

/** @type {(params: unknown[]) => unknown[]} */
const sendAll = (params) => params.map((param) => send(param));

/** A data source. */
export class Sql {
  #name;

  /** @param {string} [name] That of a public data source, in place of the injected one. */
  constructor(name) {
    this.#name = name;
  }

  /**
   * @param {(connection: any) => any} work
   * @returns {any}
   */
  #with(work) {
    return callOn(() => wit("sql").Connection.open(this.#name), work);
  }

  /** @returns {"sqlite" | "postgres" | "mysql"} */
  get dialect() {
    return this.#with((connection) => connection.dialect());
  }

  /**
   * Runs a statement, and returns the number of rows that it matched.
   * @param {string} statement
   * @param {...unknown} params
   * @returns {number}
   */
  execute(statement, ...params) {
    return Number(this.#with((connection) => connection.execute(statement, sendAll(params))));
  }

  /**
   * Runs a statement once for each set of parameters.
   * @param {string} statement
   * @param {unknown[][]} sets
   * @returns {number}
   */
  batch(statement, sets) {
    return Number(this.#with((connection) => connection.batch(statement, sets.map(sendAll))));
  }

  /**
   * Inserts many rows, by the database's fastest way: all of them, or none.
   * @param {string} table
   * @param {string[]} columns
   * @param {unknown[][]} rows
   * @returns {number}
   */
  load(table, columns, rows) {
    return Number(this.#with((connection) => connection.load(table, columns, rows.map(sendAll))));
  }

  /**
   * All rows of a query.
   * @param {string} statement
   * @param {...unknown} params
   * @returns {Row[]}
   */
  query(statement, ...params) {
    return objects(this.#with((connection) => connection.query(statement, sendAll(params))));
  }

  /**
   * The row of a query that has exactly one.
   * @param {string} statement
   * @param {...unknown} params
   * @returns {Row}
   */
  queryOne(statement, ...params) {
    const rows = this.query(statement, ...params);
    if (rows.length === 1) return rows[0];
    const kind = rows.length ? "invalid" : "not-found";
    throw new AtomError(`expected one row, and the query has ${rows.length}`, { kind });
  }

  /**
   * The rows of a query of any size, for as long as the scope lasts.
   * @param {string} statement
   * @param {...unknown} params
   * @returns {Generator<Row, void>}
   */
  *cursor(statement, ...params) {
    const cursor = this.#with((connection) => connection.openCursor(statement, sendAll(params)));
    try {
      for (let rows; (rows = objects(call(() => cursor.next(500)))).length; ) yield* rows;
    } finally {
      dispose(cursor);
    }
  }
}

/** The injected data source. */
export const sql = new Sql();
