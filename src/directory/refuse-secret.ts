import { DirgraphError, quote } from '../common/errors.js';
import type { Subschema } from '../ldap/subschema.js';

/** Every source calls it before a Compare, which could otherwise be used to guess a password. */
export function refuseSecret(attribute: string, subschema: Subschema): void {
  if (!subschema.isSecret(attribute)) return;
  throw new DirgraphError('FORBIDDEN', `${quote(attribute)} holds secrets, and cannot be compared.`);
}
