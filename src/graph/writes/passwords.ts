import { randomInt } from 'node:crypto';

/** Without look-alikes, and with nothing that a shell or JSON needs escaped. */
const KINDS = ['abcdefghijkmnpqrstuvwxyz', 'ABCDEFGHJKLMNPQRSTUVWXYZ', '23456789', '-_.+'];
const LENGTH = 24;

/** About 140 bits, with every kind of character. Not every server can make one, and OpenLDAP's have 48. */
export function generatePassword(): string {
  const alphabet = KINDS.join('');
  for (;;) {
    const characters = Array.from({ length: LENGTH }, () => alphabet.charAt(randomInt(alphabet.length)));
    if (KINDS.every((kind) => characters.some((each) => kind.includes(each)))) return characters.join('');
  }
}
