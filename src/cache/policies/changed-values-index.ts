/**
 * An index of the values that recently changed entries have, for one value lookup. For a lookup by `manager`, it
 * answers "has any entry that changed since version 7 got this manager?".
 *
 * PERF: one level of a query validates hundreds of cached lists against thousands of changes. With the index, each
 * change is examined once, and most lists need no pass over the log.
 */

import type { ValueLookup } from '../../directory/directory.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { equalityKey } from '../../ldap/matching.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';
import type { ChangeImpact, Ternary } from './change-impact.js';
import type { InvalidationLog } from '../invalidation/invalidation-log.js';

interface EntrySummary {
  readonly matchesRestriction: Ternary;
  /** The equality keys of its values of the lookup's attribute. Undefined if they are unknown. */
  readonly valueKeys: ReadonlySet<string> | undefined;
}

interface IndexContext {
  readonly subschema: Subschema;
  readonly invalidationLog: InvalidationLog;
  readonly changeImpact: ChangeImpact;
}

const MAX_VALUES = 20_000;
const OUTSIDE_RESTRICTION: EntrySummary = { matchesRestriction: false, valueKeys: new Set() };

export class ChangedValuesIndex {
  private readonly context: IndexContext;
  private readonly type: AttributeType | undefined;
  private readonly restrictionMatcher: (entry: Entry) => Ternary;
  private readonly summaries = new WeakMap<Entry, EntrySummary>();
  /** For each value's key, the version of the last change whose entry had that value. */
  private readonly versionByValue = new Map<string, number>();
  /** The version of the last change whose entry may have had any value. */
  private unknownValuesVersion = 0;
  private indexedVersion = 0;

  constructor({ attribute, restriction }: ValueLookup, context: IndexContext) {
    this.context = context;
    this.type = context.subschema.attribute(attribute);
    this.restrictionMatcher = context.changeImpact.matcher(restriction);
  }

  valueKeyOf(value: Value): string | undefined {
    return this.type && equalityKey(this.type, value, this.context.subschema.loose);
  }

  /** Whether the lookup of the value with this key would return the entry. */
  matches(entry: Entry, key: string | undefined): Ternary {
    const { matchesRestriction, valueKeys } = this.summarize(entry);
    if (matchesRestriction === false) return false;
    if (valueKeys === undefined || key === undefined) return undefined;
    if (!valueKeys.has(key)) return false;
    // A loose key that is not plain ASCII may stand for several values that the server distinguishes.
    return this.context.subschema.folding.isComplete || /^[ -~]*$/.test(key) ? matchesRestriction : undefined;
  }

  /** False only if no entry that changed after `version` has the value. It first indexes the log's new events. */
  changedEntryMayHold(key: string | undefined, version: number): boolean {
    const { invalidationLog } = this.context;
    invalidationLog.someEventSince(
      Math.max(this.indexedVersion, invalidationLog.oldestEventVersion),
      (event, eventVersion) => {
        const valueKeys =
          event.kind !== 'flush' && event.entry ? this.summarize(event.entry).valueKeys : undefined;
        for (const value of valueKeys ?? []) this.versionByValue.set(value, eventVersion);
        if (valueKeys === undefined || this.versionByValue.size > MAX_VALUES) {
          this.versionByValue.clear();
          this.unknownValuesVersion = eventVersion;
        }
        return false;
      },
    );
    this.indexedVersion = invalidationLog.version;
    return (
      key === undefined ||
      version <
        Math.max(
          invalidationLog.oldestEventVersion,
          this.unknownValuesVersion,
          this.versionByValue.get(key) ?? 0,
        )
    );
  }

  private summarize(entry: Entry): EntrySummary {
    let summary = this.summaries.get(entry);
    if (!summary) {
      const matchesRestriction = this.restrictionMatcher(entry);
      summary =
        matchesRestriction === false
          ? OUTSIDE_RESTRICTION
          : {
              matchesRestriction,
              valueKeys: this.type && this.context.changeImpact.valueKeys(entry, this.type),
            };
      this.summaries.set(entry, summary);
    }
    return summary;
  }
}
