/** Text as matching rules compare it (RFC 4518), with slapd's handling of spaces. */

/** Where a piece stands in a substring assertion, or `whole` for a value. */
export type SubstringPosition = 'whole' | 'initial' | 'any' | 'final';

const NOT_ASCII = /[^\0-\x7f]/;

export function normalized(text: string): string {
  return NOT_ASCII.test(text) ? text.normalize('NFKC') : text;
}

/**
 * Folds more than any one server does, so it must not decide who someone is: folding.ts has each server's way.
 * `toLowerCase` alone gives İ a second code point, and Σ a form that depends on its place.
 */
export function folded(text: string): string {
  if (!NOT_ASCII.test(text)) return text.toLowerCase();
  return text.normalize('NFKC').replaceAll('İ', 'i').toLowerCase().replaceAll('ς', 'σ');
}

/** A run of spaces counts as one, and as none at the ends of a value. Spaces alone count as one. */
export function squeezed(text: string, position: SubstringPosition): string {
  if (!text.includes(' ')) return text;
  let result = text.replace(/ {2,}/g, ' ');
  if (result.startsWith(' ') && (position === 'whole' || position === 'initial')) result = result.slice(1);
  if (result.endsWith(' ') && (position === 'whole' || position === 'final')) result = result.slice(0, -1);
  return result || ' ';
}

/** Whether prepared pieces occur in a prepared value, in order. One space in it may serve two pieces. */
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

/** Each word by its consonants, after Soundex. No RFC says what "approximately" means, and servers differ. */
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
