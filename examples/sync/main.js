// Keeps the table `people` of a SQLite file equal to the directory.
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { connect } from './gateway.js';
import { openTable } from './table.js';

const POLL_INTERVAL_MS = 1000;

const PERSON = 'fragment Row on Person { id dn username cn mail title }';

const CHANGES = `query ($after: String) {
  changes(after: $after, first: 500) {
    nodes { kind entryId entry { ...Row } }
    cursor
    hasMore
  }
} ${PERSON}`;

const PEOPLE = `query ($after: String) {
  people(first: 500, after: $after) {
    nodes { ...Row }
    pageInfo { hasNextPage endCursor }
  }
} ${PERSON}`;

async function readEveryone(gateway) {
  const rows = [];
  for (let page = { hasNextPage: true }; page.hasNextPage;) {
    // The list must be no older than the cursor that was taken before it, so it does not come from the cache.
    const { people } = await gateway.query(PEOPLE, { after: page.endCursor }, { fresh: !page.endCursor });
    rows.push(...people.nodes);
    page = people.pageInfo;
  }
  return rows;
}

/** Applies one page of changes, and returns whether there are more. */
async function applyNextPage(gateway, table) {
  const after = table.cursor();
  const { nodes, cursor, hasMore } = (await gateway.query(CHANGES, { after })).changes;
  if (after === undefined || nodes[0]?.kind === 'RESET') {
    const rows = await readEveryone(gateway);
    table.replaceAll(rows, cursor);
    console.log(`Read ${rows.length} people.`);
  } else if (cursor !== after) {
    // `entry` is null for a delete, and empty for an entry that is not a person.
    table.update(
      new Map(nodes.map(({ entryId, entry }) => [entryId, entry?.id ? entry : undefined])),
      cursor,
    );
    if (nodes.length > 0)
      console.log(`Applied ${nodes.length} ${nodes.length === 1 ? 'change' : 'changes'}.`);
  }
  return hasMore;
}

let gateway;
try {
  const text = { type: 'string' };
  const options = { url: text, db: { ...text, default: 'people.sqlite' }, once: { type: 'boolean' } };
  const { url, db, once } = parseArgs({ options }).values;
  const table = await openTable(db);
  gateway = await connect(url, process.env.SYNC_TOKEN);
  for (;;) {
    try {
      while (await applyNextPage(gateway, table));
      if (once) break;
    } catch (error) {
      if (once || !error.isTemporary) throw error;
      console.error(`sync: ${error.message} Trying again.`);
    }
    await delay(POLL_INTERVAL_MS);
  }
  console.log(`${db} is up to date.`);
} catch (error) {
  console.error(`sync: ${error.message}`);
  process.exitCode = 1;
} finally {
  await gateway?.close();
}
