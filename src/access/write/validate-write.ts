/**
 * Rejects what no caller may write, whatever the rules. Attribute names are resolved through the schema, so an alias
 * or an OID cannot bypass a check.
 */

import { MAX_PASSWORD_LENGTH } from '../../auth/passwords.js';
import type { Add, Modify, SetPassword, Step, WriteCommand } from '../../directory/writer.js';
import type { Dn } from '../../ldap/dn.js';
import { type Attribute, withoutOptions } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import { isInteger, type Modification } from '../../ldap/modifications.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { INVALID_TEXT } from '../../ldap/string-preparation.js';
import type { AttributeCatalog } from '../../model/attribute-catalog.js';

/** RFC 4512, section 2.5 */
const OPTIONS = /^(;[a-z0-9-]+)*$/i;

/** Returns the command with each attribute under its canonical name, or throws. */
export function validateWrite(command: WriteCommand, catalog: AttributeCatalog): WriteCommand {
  for (const dn of command.kind === 'move' ? [command.dn, command.to] : [command.dn]) {
    // Reject a DN that contains a secret attribute first, before any message can quote it.
    const secret = dn.rdns.flat().find(({ attribute }) => catalog.subschema.isSecret(attribute));
    if (secret) writableType(secret.attribute, catalog);
  }
  switch (command.kind) {
    case 'add':
      checkRdn(command.dn, catalog);
      return {
        ...command,
        attributes: mergeAttributes(command.attributes.map((each) => validateAttribute(each, catalog))),
      };
    case 'modify':
      return { ...command, changes: command.changes.map((change) => validateModification(change, catalog)) };
    case 'move':
      checkRdn(command.to, catalog);
      if (!command.to.isWithin(command.dn, 'children')) return command;
      throw new DirgraphError(
        'BAD_USER_INPUT',
        'An entry cannot move beneath itself. Choose another parent.',
      );
    case 'password':
      checkPassword('oldPassword', command.oldPassword);
      checkPassword('newPassword', command.newPassword);
      return command;
    case 'sequence': {
      const [first, ...rest] = command.steps;
      const validate = (step: Step): Step =>
        step.kind === 'update' ? step : (validateWrite(step, catalog) as Add | Modify | SetPassword);
      return { ...command, steps: [validate(first), ...rest.map(validate)] };
    }
    default:
      return command;
  }
}

/** The type of a served attribute. Throws for an unknown, hidden or secret one. */
export function writableType(name: string, catalog: AttributeCatalog): AttributeType {
  const type = catalog.attribute(name);
  if (type) return type;
  if (!catalog.isHidden(name)) throw new DirgraphError('BAD_USER_INPUT', catalog.unknownAttribute(name));
  const hint = catalog.subschema.isSecret(name) ? 'To set a password, use changePassword.' : 'Leave it out.';
  throw new DirgraphError('FORBIDDEN', `The attribute ${quote(name)} is never served or written. ${hint}`);
}

function validateAttribute({ name, values }: Attribute, catalog: AttributeCatalog): Attribute {
  const type = writableType(name, catalog);
  if (!OPTIONS.test(name.slice(withoutOptions(name).length))) {
    throw badValue(type, `${quote(name)} has an option that is not letters, digits and hyphens.`);
  }
  const isText = (value: string | Buffer): boolean =>
    typeof value === 'string' ? !INVALID_TEXT.test(value) : !value.includes(0);
  if (!type.binary && !values.every(isText)) {
    throw badValue(type, `A value of ${type.name} holds a NUL or an unpaired surrogate. Remove it.`);
  }
  if (type.kind === 'dn' && !values.every((value) => catalog.subschema.tryDn(value.toString()))) {
    throw badValue(
      type,
      `A value of ${type.name} is not a DN. Give one such as "uid=ada,dc=example,dc=com".`,
    );
  }
  return { name: type.name + catalog.subschema.keyOf(name).slice(type.key.length), values };
}

function validateModification(change: Modification, catalog: AttributeCatalog): Modification {
  const { operation, values } = change;
  const type = writableType(change.name, catalog);
  if (operation === 'increment' && !(values.length === 1 && values.every(isInteger))) {
    throw badValue(type, `To increment ${type.name}, give one whole number as the value.`);
  }
  if (operation === 'increment' && type.kind !== 'integer' && type.kind !== 'largeInteger') {
    throw badValue(type, `${type.name} holds no integer, so it cannot be incremented. Replace it.`);
  }
  return { operation, ...validateAttribute(change, catalog) };
}

/** An add may name an attribute only once (RFC 4511, section 4.7), and not without values. */
function mergeAttributes(attributes: readonly Attribute[]): Attribute[] {
  const byName = new Map<string, Attribute>();
  for (const { name, values } of attributes) {
    if (values.length > 0)
      byName.set(name, { name, values: [...(byName.get(name)?.values ?? []), ...values] });
  }
  return [...byName.values()];
}

function checkRdn(dn: Dn, catalog: AttributeCatalog): void {
  for (const { attribute: name, value, ber } of dn.rdns[0] ?? []) {
    validateAttribute({ name, values: [value] }, catalog);
    if (!ber) continue;
    throw badValue(writableType(name, catalog), `The new RDN gives ${name} in hex. Write it as text.`);
  }
}

/**
 * Rejects empty passwords too. A server takes an empty old password as none, and an empty new one makes every bind
 * anonymous.
 */
export function checkPassword(argument: string, password: string | undefined): void {
  if (password === undefined) return;
  if (password !== '' && password.length <= MAX_PASSWORD_LENGTH && !INVALID_TEXT.test(password)) return;
  throw new DirgraphError(
    'BAD_USER_INPUT',
    `${argument} must be text of 1 to ${MAX_PASSWORD_LENGTH} characters, with no NUL.`,
  );
}

function badValue(type: AttributeType, message: string): DirgraphError {
  return new DirgraphError('BAD_USER_INPUT', message, { attribute: type.name });
}
