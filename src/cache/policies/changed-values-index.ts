/**
 * An index of the values that recently changed entries have. It answers "has any entry that changed since version 7 a
 * `cn` that begins with `ada`?" at once, so that validating a list does not take longer the more changes there were.
 * Each change is examined once for each attribute that cached filters compare.
 */

import { detachString } from '../../common/detach-string.js';
import type { Entry, Value } from '../../ldap/entry.js';
import type { Filter, FilterTerm } from '../../ldap/filter.js';
import { familyOf } from '../../ldap/matching-rules.js';
import { MEMBER_LIST_KEYS } from '../../ldap/membership-attributes.js';
import { CLASS_ATTRIBUTE_KEYS } from '../../ldap/object-classes.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';
import type { InvalidationLog } from '../invalidation/invalidation-log.js';
import type { ChangeImpact } from './change-impact.js';
import { looseKeyOf } from './group-members.js';
import { valuesOfType } from './link-targets.js';

/** False only if no entry that changed after `version` matches. */
export type ChangedEntryTest = (version: number) => boolean;

const MAX_KEYS_PER_ATTRIBUTE = 50_000;
/** A prefix is indexed and looked up at the longest of these lengths that it has. */
const PREFIX_LENGTHS = [8, 5, 3, 2, 1, 0];

const mayAlwaysMatch: ChangedEntryTest = () => true;

export class ChangedValuesIndex {
  private readonly valueIndexes = new Map<AttributeType, KeyIndex>();
  private readonly prefixIndexes = new Map<AttributeType, KeyIndex>();

  constructor(
    private readonly subschema: Subschema,
    private readonly invalidationLog: InvalidationLog,
    private readonly changeImpact: ChangeImpact,
  ) {}

  testFor(filter: Filter): ChangedEntryTest {
    if (filter.kind === 'not') return mayAlwaysMatch;
    if (!('filters' in filter)) return this.testForTerm(filter);
    const tests = filter.filters.map((part) => this.testFor(part));
    return filter.kind === 'and'
      ? (version) => tests.every((test) => test(version))
      : (version) => tests.some((test) => test(version));
  }

  /** False only if no entry that changed after `version` has a value of this type with this loose key. */
  mayHoldSince(version: number, type: AttributeType, key: string): boolean {
    if (CLASS_ATTRIBUTE_KEYS.has(type.key)) return true;
    if (MEMBER_LIST_KEYS.includes(type.key))
      return this.invalidationLog.groups.someSince(
        version,
        ({ lists }) => lists.get(type.key)?.has(key) ?? false,
      );
    let index = this.valueIndexes.get(type);
    if (!index) {
      index = this.createIndex(type, (value) => [looseKeyOf(type, value, this.subschema)]);
      this.valueIndexes.set(type, index);
    }
    return index.mayHoldSince(version, key);
  }

  private testForTerm(term: FilterTerm): ChangedEntryTest {
    const type = this.changeImpact.typeComparedBy(term);
    if (type && term.kind === 'equal' && !term.attribute.includes(';')) {
      const key = looseKeyOf(type, term.value, this.subschema);
      if (key !== undefined) return (version) => this.mayHoldSince(version, type, key);
    }
    if (type && term.kind === 'substrings' && term.initial?.length) {
      const prefixes = this.prepare(type, term.initial, 'initial');
      const index = this.prefixIndex(type);
      if (prefixes.every((prefix) => prefix !== undefined))
        return (version) => prefixes.some((prefix) => index.mayHoldSince(version, prefix));
    }
    return mayAlwaysMatch;
  }

  private prefixIndex(type: AttributeType): KeyIndex {
    let index = this.prefixIndexes.get(type);
    if (!index) {
      index = this.createIndex(type, (value) =>
        this.prepare(type, value, 'whole').flatMap((start) =>
          start === undefined
            ? start
            : PREFIX_LENGTHS.filter((length) => length <= start.length).map((length) =>
                start.slice(0, length),
              ),
        ),
      );
      this.prefixIndexes.set(type, index);
    }
    return index;
  }

  /** The start of a value as the substring rule compares it, under the server's folding and under the loosest. */
  private prepare(type: AttributeType, value: Value, position: 'initial' | 'whole'): (string | undefined)[] {
    const family = familyOf(type.substrings, type);
    const starts = [this.subschema, this.subschema.loose].map((subschema) => {
      const text = family?.prepare(value, { type, subschema }, position);
      return text?.slice(
        0,
        PREFIX_LENGTHS.find((length) => length <= text.length),
      );
    });
    return [...new Set(starts)];
  }

  private createIndex(type: AttributeType, keysOf: (value: Value) => (string | undefined)[]): KeyIndex {
    return new KeyIndex(this.invalidationLog, (entry) =>
      this.changeImpact.hasAllValues(entry, type)
        ? valuesOfType(entry, type, this.subschema).flatMap(keysOf)
        : [undefined],
    );
  }
}

/** The version of the last change whose entry had each key. It reads the log's new events when it is asked. */
class KeyIndex {
  private readonly versionByKey = new Map<string, number>();
  /** The version of the last change whose entry may have had any key. */
  private unknownVersion = 0;
  private indexedVersion = 0;

  /** An undefined key stands for any key. */
  constructor(
    private readonly invalidationLog: InvalidationLog,
    private readonly keysOf: (entry: Entry) => readonly (string | undefined)[],
  ) {}

  mayHoldSince(version: number, key: string): boolean {
    if (this.indexedVersion < this.invalidationLog.version) this.indexNewEvents();
    return version < this.unknownVersion || version < (this.versionByKey.get(key) ?? 0);
  }

  private indexNewEvents(): void {
    const { invalidationLog } = this;
    const from = Math.max(this.indexedVersion, invalidationLog.oldestEventVersion);
    invalidationLog.someEventSince(from, (event, version) => {
      for (const key of 'entry' in event && event.entry ? this.keysOf(event.entry) : [])
        this.add(key, version);
      return false;
    });
    this.indexedVersion = invalidationLog.version;
  }

  private add(key: string | undefined, version: number): void {
    if (key !== undefined && this.versionByKey.size < MAX_KEYS_PER_ATTRIBUTE) {
      this.versionByKey.set(detachString(key), version);
    } else {
      this.versionByKey.clear();
      this.unknownVersion = version;
    }
  }
}
