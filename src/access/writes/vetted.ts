/** What no caller may write, whatever the rules. Only names that the schema resolves go on, so no spelling can slip past. */

import type { Order } from '../../directory/writer.js';
import type { Dn } from '../../ldap/dn.js';
import { type Attribute, withoutOptions } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../ldap/errors.js';
import { isInteger, type Modification } from '../../ldap/modifications.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Vocabulary } from '../../model/vocabulary.js';

/** RFC 4512, section 2.5 */
const OPTIONS = /^(;[a-z0-9-]+)*$/i;
/** Some servers read text only as far as a NUL, and half a surrogate pair has no UTF-8. */
const NOT_TEXT = /[\0\p{Cs}]/u;
const LONGEST_PASSWORD = 1024;

/** The same order, with each attribute under its usual name. */
export function vetted(order: Order, vocabulary: Vocabulary): Order {
  for (const dn of order.kind === 'move' ? [order.dn, order.to] : [order.dn]) {
    // Before any message can quote the DN.
    const secret = dn.rdns.flat().find(({ attribute }) => vocabulary.subschema.isSecret(attribute));
    if (secret) writableType(secret.attribute, vocabulary);
  }
  switch (order.kind) {
    case 'add':
      checkRdn(order.dn, vocabulary);
      return { ...order, attributes: merged(order.attributes.map((each) => attribute(each, vocabulary))) };
    case 'modify':
      return { ...order, changes: order.changes.map((change) => modification(change, vocabulary)) };
    case 'move':
      checkRdn(order.to, vocabulary);
      if (!order.to.isWithin(order.dn, 'children')) return order;
      throw new DirgraphError(
        'BAD_USER_INPUT',
        'An entry cannot move beneath itself. Choose another parent.',
      );
    case 'password':
      checkPassword('oldPassword', order.oldPassword);
      checkPassword('newPassword', order.newPassword);
      return order;
    default:
      return order;
  }
}

export function writableType(name: string, vocabulary: Vocabulary): AttributeType {
  const type = vocabulary.attribute(name);
  if (type) return type;
  if (!vocabulary.isHidden(name))
    throw new DirgraphError('BAD_USER_INPUT', vocabulary.unknownAttribute(name));
  const mend = vocabulary.subschema.isSecret(name)
    ? 'To set a password, use changePassword.'
    : 'Leave it out.';
  throw new DirgraphError('FORBIDDEN', `The attribute ${quote(name)} is never served or written. ${mend}`);
}

function attribute({ name, values }: Attribute, vocabulary: Vocabulary): Attribute {
  const type = writableType(name, vocabulary);
  if (!OPTIONS.test(name.slice(withoutOptions(name).length))) {
    throw badValue(type, `${quote(name)} has an option that is not letters, digits and hyphens.`);
  }
  const isText = (value: string | Buffer): boolean =>
    typeof value === 'string' ? !NOT_TEXT.test(value) : !value.includes(0);
  if (!type.binary && !values.every(isText)) {
    throw badValue(type, `A value of ${type.name} holds a NUL or half a character. Remove that.`);
  }
  if (type.kind === 'dn' && !values.every((value) => vocabulary.subschema.tryDn(value.toString()))) {
    throw badValue(
      type,
      `A value of ${type.name} is not a DN. Give one such as "uid=ada,dc=example,dc=com".`,
    );
  }
  return { name: type.name + vocabulary.subschema.keyOf(name).slice(type.key.length), values };
}

function modification(change: Modification, vocabulary: Vocabulary): Modification {
  const { operation, values } = change;
  const type = writableType(change.name, vocabulary);
  if (operation === 'increment' && !(values.length === 1 && values.every(isInteger))) {
    throw badValue(type, `To increment ${type.name}, give one whole number as the value.`);
  }
  if (operation === 'increment' && type.kind !== 'integer' && type.kind !== 'largeInteger') {
    throw badValue(type, `${type.name} holds no integer, so it cannot be incremented. Replace it.`);
  }
  return { operation, ...attribute(change, vocabulary) };
}

/** An add may name an attribute only once (RFC 4511, section 4.7), and not without values. */
function merged(attributes: readonly Attribute[]): Attribute[] {
  const byName = new Map<string, Attribute>();
  for (const { name, values } of attributes) {
    if (values.length > 0)
      byName.set(name, { name, values: [...(byName.get(name)?.values ?? []), ...values] });
  }
  return [...byName.values()];
}

function checkRdn(dn: Dn, vocabulary: Vocabulary): void {
  for (const { attribute: name, value, ber } of dn.rdns[0] ?? []) {
    attribute({ name, values: [value] }, vocabulary);
    if (!ber) continue;
    throw badValue(writableType(name, vocabulary), `The new RDN gives ${name} in hex. Write it as text.`);
  }
}

/** To a server, an empty old password is none, and an empty new one makes every bind anonymous. */
function checkPassword(argument: string, password: string | undefined): void {
  if (password === undefined) return;
  if (password !== '' && password.length <= LONGEST_PASSWORD && !NOT_TEXT.test(password)) return;
  throw new DirgraphError(
    'BAD_USER_INPUT',
    `${argument} must be text of 1 to ${LONGEST_PASSWORD} characters, with no NUL.`,
  );
}

function badValue(type: AttributeType, message: string): DirgraphError {
  return new DirgraphError('BAD_USER_INPUT', message, { attribute: type.name });
}
