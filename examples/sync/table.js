// The table of people. The cursor is stored in the same transaction as the rows, so the two agree after any crash.
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import initSqlJs from 'sql.js';

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS people (id TEXT PRIMARY KEY, dn TEXT NOT NULL, username TEXT, cn TEXT, mail TEXT, title TEXT);
  CREATE TABLE IF NOT EXISTS sync (name TEXT PRIMARY KEY, value TEXT NOT NULL);`;

export async function openTable(file) {
  const { Database } = await initSqlJs();
  const db = new Database(existsSync(file) ? readFileSync(file) : undefined);
  db.run(SCHEMA);

  function upsert({ id, dn, username, cn, mail, title }) {
    db.run('INSERT OR REPLACE INTO people VALUES (?, ?, ?, ?, ?, ?)', [id, dn, username, cn, mail, title]);
  }

  function commit(cursor, write) {
    db.run('BEGIN');
    write();
    db.run("INSERT OR REPLACE INTO sync VALUES ('cursor', ?)", [cursor]);
    db.run('COMMIT');
    // sql.js holds the database in memory. The rename replaces the file in one step.
    writeFileSync(`${file}.new`, db.export(), { flush: true });
    renameSync(`${file}.new`, file);
  }

  return {
    cursor: () => db.exec("SELECT value FROM sync WHERE name = 'cursor'")[0]?.values[0][0],
    replaceAll: (rows, cursor) =>
      commit(cursor, () => {
        db.run('DELETE FROM people');
        rows.forEach(upsert);
      }),
    /** `rows` is by id, with undefined for a row to delete. */
    update: (rows, cursor) =>
      commit(cursor, () => {
        for (const [id, row] of rows) {
          if (row) upsert(row);
          else db.run('DELETE FROM people WHERE id = ?', [id]);
        }
      }),
  };
}
