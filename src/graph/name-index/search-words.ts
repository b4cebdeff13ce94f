/** Splits text into the words that `text` compares: "Jean-Luc O’Brien" gives `jean`, `luc` and `obrien`. */

import anyAscii from 'any-ascii';
import { NOT_ASCII } from '../../ldap/string-preparation.js';

const APOSTROPHES = /['`´ʹʻʼʽʾʿ‘’‛′＇]/g;
/**
 * Accents, the optional points of Hebrew and Arabic, the dot of Catalan's l·l, length marks, and invisible characters such
 * as the soft hyphen. Other marks are kept: the vowel signs of Devanagari or Thai are part of the spelling.
 */
const IGNORED =
  /(?=\p{M})(?:[\u0300-\u036f]|[\u0591-\u0670]|[\u1ab0-\u1aff]|[\u1dc0-\u1dff])|[·ːˑ\u0640\p{Cf}]/gu;
/** After decomposition, these are the letters such as ß, ø, ł and þ. */
const OTHER_LATIN_LETTERS = /(?![a-z])\p{Script=Latin}/gu;

export function searchWordsOf(text: string): string[] {
  // PERF: most names and nearly all usernames and addresses are ASCII, and need only the first step.
  const plain = text.replace(APOSTROPHES, '');
  if (!NOT_ASCII.test(plain)) return plain.toLowerCase().match(/[a-z\d]+/g) ?? [];
  const folded = plain
    .normalize('NFKD')
    .toLowerCase()
    .replace(IGNORED, '')
    .replace(APOSTROPHES, '')
    .replace(OTHER_LATIN_LETTERS, toAscii)
    .replaceAll('ς', 'σ');
  return folded.match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
}

/** A letter that is written as punctuation in ASCII, such as a glottal stop, is ignored as an apostrophe is. */
function toAscii(letter: string): string {
  return anyAscii(letter)
    .toLowerCase()
    .replace(/[^a-z\d]/g, '');
}
