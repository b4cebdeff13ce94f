/** Text as matching rules compare it (RFC 4518), with slapd's handling of spaces. */

/** The position of a piece in a substring assertion, or `whole` for a complete value. */
export type SubstringPosition = 'whole' | 'initial' | 'any' | 'final';

export const NOT_ASCII = /[^\0-\x7f]/;
/** A NUL, at which some servers truncate text, or a lone surrogate, which has no UTF-8 encoding. */
export const INVALID_TEXT = /[\0\p{Cs}]/u;

export function normalized(text: string): string {
  return NOT_ASCII.test(text) ? text.normalize('NFKC') : text;
}

/**
 * Folds more than any one server does, so it must not decide who someone is: folding.ts has each server's rules.
 * `toLowerCase` alone would turn İ into two code points, and a final Σ into ς.
 */
export function folded(text: string): string {
  if (!NOT_ASCII.test(text)) return text.toLowerCase();
  return text.normalize('NFKC').replaceAll('İ', 'i').toLowerCase().replaceAll('ς', 'σ');
}

/**
 * Collapses each run of spaces to one, and removes those at the ends of a value. A value of only spaces becomes one
 * space.
 */
export function squeezed(text: string, position: SubstringPosition): string {
  if (!text.includes(' ')) return text;
  let result = text.replace(/ {2,}/g, ' ');
  if (result.startsWith(' ') && (position === 'whole' || position === 'initial')) result = result.slice(1);
  if (result.endsWith(' ') && (position === 'whole' || position === 'final')) result = result.slice(0, -1);
  return result || ' ';
}

/**
 * Whether prepared pieces occur in a prepared value, in order. One space in the value may match in two adjacent
 * pieces.
 */
export function hasSubstrings(
  value: string,
  initial: string,
  any: readonly string[],
  final: string,
): boolean {
  if (!value.startsWith(initial)) return false;
  let at = initial.length;
  const from = (piece: string): number => (piece.startsWith(' ') && value[at - 1] === ' ' ? at - 1 : at);
  for (const piece of any) {
    const found = value.indexOf(piece, from(piece));
    if (found === -1) return false;
    at = found + piece.length;
  }
  return value.endsWith(final) && value.length - final.length >= from(final);
}

const SOUNDS = ['bfpv', 'cgjkqsxz', 'dt', 'l', 'mn', 'r'];

/** A phonetic code for each word, similar to Soundex. No RFC defines approximate matching, and servers differ. */
export function soundsOf(text: string): string[] {
  const words =
    folded(text)
      .normalize('NFD')
      .replace(/\p{M}/gu, '')
      .match(/[\p{L}\p{N}]+/gu) ?? [];
  return words.map((word) =>
    word
      .replaceAll('ph', 'f')
      .replace(/^[ck]/, 'K')
      .replace(/(?<!^)[a-z]/g, (letter) => SOUNDS.find((group) => group.includes(letter))?.charAt(0) ?? '')
      .replace(/([a-z])\1+/g, '$1'),
  );
}
