/** Decides, from an entry's new state alone, whether it matches a filter or holds a value. In doubt, it says so. */

import type { Holding } from '../directory/directory.js';
import type { Selection } from '../directory/selection.js';
import type { Entry, Value } from '../ldap/entry.js';
import { ALWAYS, type Filter, type FilterTerm, mapTerms, NEVER, termsOf } from '../ldap/filter.js';
import { equalityKey, matcher } from '../ldap/matching.js';
import type { AttributeType, Subschema } from '../ldap/subschema.js';
import { isBackLink, mayHold } from './back-links.js';

/** Undefined: only the server can tell. */
export type Verdict = boolean | undefined;

/** A change leaves these out, along with binary values. */
const MEMBER_LISTS = new Set(['member', 'uniquemember', 'memberuid']);

const BITWISE_RULES = new Set(['1.2.840.113556.1.4.803', '1.2.840.113556.1.4.804']);

export class Effects {
  readonly #subschema: Subschema;
  #ordinary: Set<AttributeType> | undefined;

  constructor(subschema: Subschema) {
    this.#subschema = subschema;
  }

  judge(filter: Filter): (entry: Entry) => Verdict {
    const terms = termsOf(filter).map((term) => ({ term, type: this.#typeComparedBy(term) }));
    const exact = matcher(filter, this.#subschema);
    // By which terms are in doubt: what must match, and what may.
    const bounds = new Map<string, ((entry: Entry) => boolean)[]>();
    return (entry) => {
      const doubts = terms.map(({ type }) => !type || !this.#shows(entry, type));
      if (!doubts.includes(true)) return exact(entry);
      const key = doubts.join();
      if (!bounds.has(key)) {
        const doubted = new Set(terms.filter((_, index) => doubts[index]).map(({ term }) => term));
        bounds.set(key, [this.#bound(filter, doubted, false), this.#bound(filter, doubted, true)]);
      }
      const [surely, possibly] = (bounds.get(key) ?? []).map((matches) => matches(entry));
      return surely === possibly ? surely : undefined;
    };
  }

  /** For a value, whether an entry is among its holders. Each entry is looked at once, for all values. */
  judgeHolders({ attribute, among }: Holding): (value: Value) => (entry: Entry) => Verdict {
    const type = this.#subschema.attribute(attribute);
    const isAmong = this.judge(among);
    const seen = new WeakMap<Entry, { among: Verdict; held: Set<string | undefined> | undefined }>();
    return (value) => {
      const key = type && equalityKey(type, value, this.#subschema);
      return (entry) => {
        let facts = seen.get(entry);
        if (!facts) {
          const among = isAmong(entry);
          facts = { among, held: type && among !== false ? this.#held(entry, type) : undefined };
          seen.set(entry, facts);
        }
        if (facts.among === false) return false;
        if (facts.held === undefined || key === undefined) return undefined;
        return facts.held.has(key) && facts.among;
      };
    };
  }

  /** Whether a row with this selection is surely what the changed entry would give again. */
  leavesAlone(entry: Entry, row: Entry, selection: Selection): boolean {
    const types = selection.attributes.map((name) => this.#subschema.attribute(name));
    if (!types.every((type) => type && this.#shows(entry, type))) return false;
    const selected = entry.only((key) => types.includes(this.#subschema.attribute(key)));
    return sameAttributes(selected, row);
  }

  #bound(filter: Filter, doubted: ReadonlySet<FilterTerm>, upper: boolean): (entry: Entry) => boolean {
    const bound = mapTerms(filter, (term, negated) => {
      if (!doubted.has(term)) return term;
      return upper === negated ? NEVER : ALWAYS;
    });
    return matcher(bound, this.#subschema);
  }

  /** Undefined where servers compare in ways of their own, as with `(objectCategory=person)`. */
  #typeComparedBy(term: FilterTerm): AttributeType | undefined {
    const type = term.attribute === undefined ? undefined : this.#subschema.attribute(term.attribute);
    if (!type || term.kind === 'approx') return undefined;
    if (term.kind === 'extensible' && (term.dnAttributes || !BITWISE_RULES.has(term.rule ?? '')))
      return undefined;
    if ('value' in term && equalityKey(type, term.value, this.#subschema) === undefined) return undefined;
    return type;
  }

  #held(entry: Entry, type: AttributeType): Set<string | undefined> | undefined {
    if (!this.#shows(entry, type)) return undefined;
    const held = new Set<string | undefined>();
    for (const [key, { values }] of entry.attributes) {
      const found = this.#subschema.attribute(key);
      if (found !== type && !type.subtypes.some((subtype) => subtype === found)) continue;
      for (const value of values) held.add(equalityKey(type, value, this.#subschema));
    }
    return held.has(undefined) ? undefined : held;
  }

  /** Whether the entry that comes with a change has all the values of this type, be that none. */
  #shows(entry: Entry, type: AttributeType): boolean {
    if (type.subtypes.some((subtype) => isBulky(subtype) && mayHold(entry, subtype, this.#subschema)))
      return false;
    if (entry.attributes.has(type.key)) return true;
    if (type.readOnly || isBackLink(type)) return false;
    if (type.operational) return !type.binary && this.#bringsOperational(entry);
    // What no class names, the server computes: Active Directory's anr, for one.
    this.#ordinary ??= new Set(this.#subschema.objectClasses.flatMap(({ must, may }) => [...must, ...may]));
    return this.#ordinary.has(type) && !(isBulky(type) && mayHold(entry, type, this.#subschema));
  }

  #bringsOperational(entry: Entry): boolean {
    return [...entry.attributes.keys()].some((key) => this.#subschema.attribute(key)?.operational);
  }
}

function isBulky(type: AttributeType): boolean {
  return type.binary || MEMBER_LISTS.has(type.key);
}

export function sameAttributes(a: Entry, b: Entry): boolean {
  if (a.attributes.size !== b.attributes.size) return false;
  for (const [key, { values }] of a.attributes) {
    const others = b.values(key);
    if (values.length !== others.length) return false;
    if (!values.every((value, index) => sameValue(value, others[index]))) return false;
  }
  return true;
}

function sameValue(a: Value, b: Value | undefined): boolean {
  return a === b || (typeof a === 'object' && typeof b === 'object' && a.equals(b));
}
