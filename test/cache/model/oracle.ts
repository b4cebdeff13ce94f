/**
 * Judges the answers to one request. Each entry has a window: its revisions from the last one that the replica had to
 * know of when the request began, up to now. Whatever an answer says of an entry must be true somewhere in its window.
 */
import type { AttributeList } from '../../../src/directory/attribute-list.js';
import type { SearchResult } from '../../../src/directory/directory.js';
import { QUIET_PERIOD_MS } from '../../../src/directory/quiet-period.js';
import type { Entry } from '../../../src/ldap/entry.js';
import type { ModelDirectory, Revision } from './directory.js';
import { keysOf, projectionOf } from './queries.js';

export class WrongAnswer extends Error {}

interface RequestStart {
  readonly at: number;
  /** The indexes of the changes that had been acknowledged to the replica. */
  readonly acknowledged: ReadonlySet<number>;
  /** The index of the first change that had not. */
  readonly firstUnacknowledged: number;
}

export class Oracle {
  constructor(
    private readonly directory: ModelDirectory,
    private readonly start: RequestStart,
    private readonly nestsMemberOf: boolean,
  ) {}

  checkEntry(dn: string, answer: Entry | null, attributeList: AttributeList): void {
    const window = this.windowOf(dn);
    const project = projectionOf(attributeList);
    if (window.some((entry) => (entry ? project(entry) : null) === answer)) return;
    if (!window.some((entry) => !entry === !answer))
      throw new WrongAnswer(`${dn} ${answer ? 'is gone, but was returned' : 'exists, but was not found'}.`);
    for (const key of answer ? keysOf(attributeList) : []) {
      const given = answer!.texts(key);
      const stored = window.map((entry) => entry?.texts(key) ?? []);
      const extra = given.find((value) => !stored.some((values) => values.includes(value)));
      const missing = stored[0]!.find(
        (value) => !given.includes(value) && stored.every((all) => all.includes(value)),
      );
      if (extra) throw new WrongAnswer(`${dn} no longer has ${key}: ${extra}.`);
      if (missing) throw new WrongAnswer(`${dn} lacks ${key}: ${missing}.`);
    }
  }

  checkList(
    { entries, more }: Pick<SearchResult, 'entries' | 'more'>,
    matches: (entry: Entry) => boolean,
    { attributeList, limit = Infinity }: { attributeList: AttributeList; limit?: number },
  ): void {
    const listed = new Set(entries.map(({ dn }) => dn.text));
    if (listed.size < entries.length) throw new WrongAnswer('An entry is listed twice.');
    let possibleMatches = 0;
    for (const dn of this.directory.history.keys()) {
      const results = this.windowOf(dn).map((entry) => entry !== undefined && matches(entry));
      if (results.includes(true)) possibleMatches++;
      else if (listed.has(dn)) throw new WrongAnswer(`${dn} is listed, but does not match.`);
      // The server chooses which matches a truncated list holds.
      if (!more && !listed.has(dn) && !results.includes(false))
        throw new WrongAnswer(`${dn} matches, but is not listed.`);
    }
    if (more ? entries.length !== limit || possibleMatches <= limit : entries.length > limit)
      throw new WrongAnswer(`The list has ${entries.length} entries, and "more" is ${more}.`);
    for (const entry of entries) this.checkEntry(entry.dn.text, entry, attributeList);
  }

  private windowOf(dn: string): (Entry | undefined)[] {
    const revisions = this.directory.history.get(dn);
    if (!revisions) return [undefined];
    const window = revisions
      .slice(revisions.findLastIndex((each) => this.isDue(each)))
      .map(({ entry }) => entry);
    // If a member joins and leaves again, the cache may keep the memberOf that the server is about to go back to.
    const rewritten = this.directory.rewrittenEntryAt(dn);
    return rewritten ? [...window, rewritten] : window;
  }

  private isDue({ cause, changeCount, at }: Revision): boolean {
    const { acknowledged, firstUnacknowledged } = this.start;
    if (changeCount === 0) return true;
    if (cause === 'reported') return acknowledged.has(changeCount - 1);
    // What a change does to other entries cannot be worked out without the changes before it, such as a rename. A
    // nested memberOf needs the later ones too, because a group's members are read as they are now.
    const needed = this.nestsMemberOf ? this.directory.changes.length : changeCount;
    return firstUnacknowledged >= needed && (cause === 'implied' || this.start.at >= at + QUIET_PERIOD_MS);
  }
}
