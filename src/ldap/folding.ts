/**
 * Which spellings of a text a server takes for one. Servers differ, and none follows RFC 4518: `ΝΙΚΟΣ` and
 * `Νικος` are one name to Samba and two to OpenLDAP, and a composed and a decomposed `é` the other way round.
 */

import { folded, normalized } from './string-preparation.js';
import {
  characterClass,
  COMMON_CAPITALS,
  MORE_389_CAPITALS,
  MORE_OPENLDAP_CAPITALS,
  MORE_SAMBA_CAPITALS,
  OPENLDAP_NORMALIZED,
} from './unicode-ranges.js';

export interface Folding {
  readonly name: string;
  /** False where the server has not been measured, and may equate many spellings that this keeps apart. */
  readonly isComplete: boolean;
  /** Whether a run of spaces in a DN's value counts as one, and as none at the value's ends. */
  readonly squeezesDnSpaces: boolean;
  /** The text as `caseIgnoreMatch` compares it, spaces aside. */
  caseIgnore(text: string): string;
  /** Likewise for `caseExactMatch`. */
  caseExact(text: string): string;
}

const NOT_ASCII = /[^\0-\x7f]/;

/** Lowers one letter at a time, as servers do. `toLowerCase` on a word gives Σ a form that depends on its place. */
function lowering(...ranges: string[]): (text: string) => string {
  const capital = new RegExp(characterClass(COMMON_CAPITALS, ...ranges), 'gu');
  return (text) =>
    NOT_ASCII.test(text) ? text.replace(capital, (letter) => letter.toLowerCase()) : text.toLowerCase();
}

const unchanged = (text: string): string => text;

const OPENLDAP_RUN = new RegExp(`${characterClass(OPENLDAP_NORMALIZED)}+`, 'gu');
const lowerAsOpenldap = lowering(MORE_OPENLDAP_CAPITALS);
const lowerAsSamba = lowering(MORE_SAMBA_CAPITALS);

function normalizeAsOpenldap(text: string): string {
  return NOT_ASCII.test(text) ? text.replace(OPENLDAP_RUN, (run) => run.normalize('NFKC')) : text;
}

export const FOLDINGS = {
  /** It lowers first and normalizes after, so `℡` becomes `TEL`, which is not the `tel` that `TEL` becomes. */
  openldap: {
    name: 'openldap',
    isComplete: true,
    squeezesDnSpaces: true,
    caseIgnore: (text) => normalizeAsOpenldap(lowerAsOpenldap(text.replaceAll('İ', 'i'))),
    caseExact: normalizeAsOpenldap,
  },
  /** Its tables also pair a few unrelated letters, such as `İ` and `ı`. Those are kept apart, lest a version fix that. */
  389: {
    name: '389',
    isComplete: true,
    squeezesDnSpaces: false,
    caseIgnore: lowering(MORE_389_CAPITALS),
    caseExact: unchanged,
  },
  samba: {
    name: 'samba',
    isComplete: true,
    squeezesDnSpaces: true,
    caseIgnore: (text) => lowerAsSamba(text).replaceAll('ς', 'σ'),
    caseExact: unchanged,
  },
  /**
   * For a server that has not been measured: only what all the measured ones agree on. To keep two spellings
   * of a name apart costs a second read, where to merge two names would give one entry another's identity.
   */
  conservative: {
    name: 'conservative',
    isComplete: false,
    squeezesDnSpaces: false,
    caseIgnore: lowering(),
    caseExact: unchanged,
  },
  /** What such a server might equate. It may decide what to hide or invalidate, but never who someone is. */
  loose: {
    name: 'loose',
    isComplete: true,
    squeezesDnSpaces: true,
    caseIgnore: folded,
    caseExact: normalized,
  },
} satisfies Record<string, Folding>;
