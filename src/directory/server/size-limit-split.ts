/** Gets past a server's size limit by dividing a search into ranges of entryUUID. */

import type { Entry } from '../../ldap/entry.js';
import { approximateBytes } from '../../ldap/entry-size.js';
import type { DirgraphError } from '../../common/errors.js';
import { ALWAYS, and, not, type Filter } from '../../ldap/filter.js';
import { attributeListFor } from '../attribute-list.js';
import { SearchAccumulator, listSmall } from './list.js';
import type { LdapResult } from '../../ldap-client/responses.js';
import { toDirgraphError } from '../../ldap-client/result-codes.js';
import type { ServerQuery, SearchRunner } from './search-runner.js';

const UUID = 'entryUUID';
const UUID_KEY = 'entryuuid';

/** The UUIDs above `after`, up to and including `through`. */
interface UuidRange {
  readonly after?: string | undefined;
  readonly through?: string | undefined;
}

/**
 * Returns `first` if it is complete or reaches `limit`. Otherwise fetches the rest by splitting, or throws the
 * server's error if splitting is off. The entries of `first` stay in front and the rest follow in UUID order, so the
 * result for a small limit is a prefix of that for a larger one.
 */
export async function completeBySplitting(
  runner: SearchRunner,
  query: ServerQuery & { readonly limit: number },
  first: SearchAccumulator,
): Promise<SearchAccumulator> {
  if (!first.isTruncatedBefore(query.limit)) return first;
  const { limitResult } = first;
  if (!runner.endpoint.splitsOverSizeLimit) throw toDirgraphError(limitResult);
  if (!runner.endpoint.serverInfo.subschema.attribute(UUID)?.ordering) throw cannotSplit(limitResult);

  const all = new SearchAccumulator();
  const seen = new Set<string>();
  const addNew = (entries: readonly Entry[]): void => {
    for (const entry of entries) {
      if (!seen.has(entry.dn.key)) all.entries.push(entry);
      seen.add(entry.dn.key);
    }
  };
  addNew(first.entries);
  let bytes = 0;
  const selected = query.attributeList.attributes.some((name) => name.toLowerCase() === UUID_KEY);
  const attributeList = attributeListFor([...query.attributeList.attributes, UUID]);
  for await (const part of searchByUuidRanges(runner, { ...query, attributeList }, {})) {
    const entries = part.entries.sort((a, b) => (uuidOf(a) < uuidOf(b) ? -1 : 1));
    addNew(selected ? entries : entries.map((entry) => entry.only((key) => key !== UUID_KEY)));
    for (const url of part.referrals) all.referrals.add(url);
    all.warnings.push(...part.warnings);
    if (all.entries.length > query.limit) break;
    for (const entry of entries) bytes += approximateBytes(entry);
    runner.readContext.checkResultSize?.(bytes);
  }
  return all;
}

/** Yields complete results that together cover the range, lowest first. A range that exceeds the limit is halved. */
export async function* searchByUuidRanges(
  runner: SearchRunner,
  query: ServerQuery,
  range: UuidRange,
): AsyncGenerator<SearchAccumulator> {
  const filter = and([
    query.filter,
    range.after === undefined ? ALWAYS : not(atMost(range.after)),
    range.through === undefined ? ALWAYS : atMost(range.through),
  ]);
  const accumulated = await listSmall(runner, { ...query, filter }, Infinity);
  if (!accumulated.limitResult) {
    yield accumulated;
    return;
  }
  // Time-based UUIDs cluster, so the median of those found splits the range more evenly than a fixed prefix would.
  const uuids = accumulated.entries.map(uuidOf).sort();
  const median = uuids[(uuids.length - 1) >> 1];
  const narrows = median && median !== range.through && median > (range.after ?? '');
  if (!narrows || uuids[0] === '') throw cannotSplit(accumulated.limitResult);

  const halves = [
    { after: range.after, through: median },
    { after: median, through: range.through },
  ];
  for (const [index, half] of halves.entries()) {
    let found = 0;
    for await (const part of searchByUuidRanges(runner, query, half)) {
      found += part.entries.length;
      yield part;
    }
    // If entryUUID can be read but not searched, a half matches nothing, although entries are known to be in it.
    if (found === 0 && uuids.length > index) throw cannotSplit(accumulated.limitResult);
  }
}

function atMost(value: string): Filter {
  return { kind: 'lte', attribute: UUID, value };
}

function uuidOf(entry: Entry): string {
  return entry.texts(UUID_KEY)[0]?.toLowerCase() ?? '';
}

function cannotSplit(limitResult: LdapResult): DirgraphError {
  return toDirgraphError(
    limitResult,
    "The search cannot be split, as that needs every entry to have an entryUUID that this account may read and order by. Narrow the search, or raise that limit for the gateway's account.",
  );
}
