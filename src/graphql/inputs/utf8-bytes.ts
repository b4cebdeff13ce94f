import { DirgraphError } from '../../common/errors.js';
import type { AttributeType } from '../../ldap/subschema.js';

/** Encodes text for an attribute in `schema.text`. `Buffer.from` alone would replace half a character with U+FFFD. */
export function utf8Bytes({ name }: AttributeType, text: string): Buffer {
  if (!/\p{Cs}/u.test(text)) return Buffer.from(text);
  throw new DirgraphError('BAD_USER_INPUT', `A value of ${name} holds half a character. Remove that.`);
}
