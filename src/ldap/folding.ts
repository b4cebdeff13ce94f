/**
 * Folding: how a server normalises case, Unicode and spaces before it compares text. Servers differ, and none follows
 * RFC 4518. `ΝΙΚΟΣ` and `Νικος` are equal on Samba but not on OpenLDAP; a composed and a decomposed `é` are equal on
 * OpenLDAP but not on Samba.
 */

import { folded, normalized, NOT_ASCII } from './string-preparation.js';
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
  /** False for a server that has not been measured. It may equate spellings that this folding treats as different. */
  readonly isComplete: boolean;
  /** Whether a run of spaces in a DN's value counts as one, and as none at the value's ends. */
  readonly squeezesDnSpaces: boolean;
  /** The text as `caseIgnoreMatch` compares it, spaces aside. */
  caseIgnore(text: string): string;
  /** Likewise for `caseExactMatch`. */
  caseExact(text: string): string;
}

/** Lower-cases one letter at a time, as servers do. `toLowerCase` on a whole word turns a final Σ into ς. */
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
  /** OpenLDAP lower-cases before it normalizes, so `℡` becomes `TEL`, while `TEL` becomes `tel`: the two differ. */
  openldap: {
    name: 'openldap',
    isComplete: true,
    squeezesDnSpaces: true,
    caseIgnore: (text) => normalizeAsOpenldap(lowerAsOpenldap(text.replaceAll('İ', 'i'))),
    caseExact: normalizeAsOpenldap,
  },
  /**
   * 389 DS also equates a few unrelated letters, such as `İ` and `ı`. They stay distinct here, in case a release
   * fixes that.
   */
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
   * For a server that has not been measured: only what all the measured ones agree on. Folding too little costs a
   * second read, whereas folding too much would give one entry another's identity.
   */
  conservative: {
    name: 'conservative',
    isComplete: false,
    squeezesDnSpaces: false,
    caseIgnore: lowering(),
    caseExact: unchanged,
  },
  /**
   * Everything that an unmeasured server might equate. Use it to hide or invalidate, but never to decide who someone
   * is.
   */
  loose: {
    name: 'loose',
    isComplete: true,
    squeezesDnSpaces: true,
    caseIgnore: folded,
    caseExact: normalized,
  },
} satisfies Record<string, Folding>;
