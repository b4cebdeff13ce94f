import { LRUCache } from 'lru-cache';
import { chunks } from '../../common/lists.js';
import type { Entry } from '../../ldap/entry.js';
import { and, type Filter } from '../../ldap/filter.js';
import { csvRecord } from './csv.js';
import { loadDirectMembers, type Member } from './direct-members.js';
import type { Output } from './output.js';
import type { ExportReader } from './reader.js';

interface MembershipOptions {
  /** Selects the groups to export. */
  readonly filter: Filter;
  readonly nested: boolean;
  readonly asCsv: boolean;
}

interface Row extends Pick<Member, 'username' | 'type' | 'how' | 'status'> {
  readonly group: string;
  readonly member: string | null;
  /** The intermediate groups, from the outermost to the one that lists the member. */
  readonly through: readonly string[];
}

const COLUMNS = ['group', 'member', 'username', 'type', 'how', 'through', 'status'] as const;
const GROUPS_AT_ONCE = 8;
const ROWS_AT_ONCE = 1000;
const MAX_CACHED_MEMBERS = 100_000;

export async function exportMemberships(
  reader: ExportReader,
  output: Output,
  options: MembershipOptions,
): Promise<void> {
  const { classes, attributeLists } = reader.model;
  const print = options.asCsv ? csvRow : (row: Row): string => `${JSON.stringify(row, [...COLUMNS])}\n`;
  // With `--nested`, a group is visited again under each group that contains it.
  const cache = new LRUCache<string, Member[]>({
    maxSize: options.nested ? MAX_CACHED_MEMBERS : 1,
    sizeCalculation: ({ length }) => length + 1,
  });
  const loadMembers = async (group: Entry): Promise<Member[]> => {
    const members = cache.get(group.dn.key) ?? (await loadDirectMembers(reader, group));
    cache.set(group.dn.key, members);
    return members;
  };

  await output.writeHeader(options.asCsv ? csvRecord(COLUMNS) : '');
  await reader.forEachBatch(
    and([classes.filterFor('Group'), options.filter]),
    attributeLists.main,
    async (groups) => {
      for (const batch of chunks(groups, GROUPS_AT_ONCE)) {
        const rows = await Promise.all(batch.map((group) => loadRows(group, loadMembers, options.nested)));
        for (const chunk of chunks(rows.flat(), ROWS_AT_ONCE)) await output.write(chunk.map(print));
      }
    },
  );
}

/** A group's rows, breadth first, so that each member appears once, by its shortest path. Cycles are not followed. */
async function loadRows(
  top: Entry,
  loadMembers: (group: Entry) => Promise<Member[]>,
  nested: boolean,
): Promise<Row[]> {
  const rows: Row[] = [];
  const seen = new Set(nested ? [top.dn.key] : []);
  const queue = [{ parent: top, through: [] as string[] }];
  for (const { parent, through } of queue) {
    for (const { key, dn, group, username, type, how, status } of await loadMembers(parent)) {
      if (seen.has(key)) continue;
      seen.add(key);
      rows.push({ group: top.dn.text, member: dn, username, type, how, through, status });
      if (nested && group) queue.push({ parent: group, through: [...through, group.dn.text] });
    }
  }
  return rows;
}

function csvRow(row: Row): string {
  return csvRecord(COLUMNS.map((column) => [row[column] ?? []].flat().join('\n')));
}
