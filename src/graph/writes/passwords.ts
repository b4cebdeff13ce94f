import { randomInt } from 'node:crypto';

/** No look-alike characters, and none that a shell or JSON needs escaped. */
const KINDS = ['abcdefghijkmnpqrstuvwxyz', 'ABCDEFGHJKLMNPQRSTUVWXYZ', '23456789', '-_.+'];
const LENGTH = 24;

/** Makes a password of about 140 bits with every character class. Not every server can, and OpenLDAP's have 48 bits. */
export function generatePassword(): string {
  const alphabet = KINDS.join('');
  for (;;) {
    const characters = Array.from({ length: LENGTH }, () => alphabet.charAt(randomInt(alphabet.length)));
    if (KINDS.every((kind) => characters.some((each) => kind.includes(each)))) return characters.join('');
  }
}
