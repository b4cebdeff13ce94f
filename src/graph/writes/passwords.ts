import { randomInt } from 'node:crypto';

/** No look-alike characters, and none that a shell or JSON needs escaped. */
const CHARACTER_CLASSES = ['abcdefghijkmnpqrstuvwxyz', 'ABCDEFGHJKLMNPQRSTUVWXYZ', '23456789', '-_.+'];
const LENGTH = 24;

/**
 * Makes a password of about 140 bits, with a character of every class. The server is not asked for one, because not
 * every server can generate passwords, and those that OpenLDAP generates have only 48 bits.
 */
export function generatePassword(): string {
  const alphabet = CHARACTER_CLASSES.join('');
  for (;;) {
    const characters = Array.from({ length: LENGTH }, () => alphabet.charAt(randomInt(alphabet.length)));
    if (CHARACTER_CLASSES.every((characterClass) => characters.some((each) => characterClass.includes(each))))
      return characters.join('');
  }
}
