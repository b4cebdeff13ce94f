/**
 * Turns a server's refusal of a write into an error. The server's diagnostic is never passed on, as it can quote
 * values and name entries that the caller may not read.
 */

import { DirgraphError, type ErrorCode, type ErrorDetails, quote } from '../../../common/errors.js';
import { namingChanges } from '../../../ldap/modifications.js';
import type { Subschema } from '../../../ldap/subschema.js';
import { noSuchEntry, staleVersion, type Write } from '../../writer.js';
import type { LdapResult } from '../../../ldap-client/responses.js';
import { toDirgraphError, RESULT } from '../../../ldap-client/result-codes.js';
import { toPasswordError } from './password-errors.js';

/** In `reason`, `%` is replaced with the attribute's name. */
type Explanation = readonly [code: ErrorCode, reason: string];

const NAMING_ATTRIBUTE: Explanation = [
  'CONSTRAINT_VIOLATION',
  '% names the entry, or cannot name it. To change the name, use moveEntry.',
];
const NEEDS_TLS: Explanation = [
  'FORBIDDEN',
  'it accepts this only over TLS. Use ldaps://, or set ldap.startTls.',
];
const READ_ONLY: Explanation = [
  'DIRECTORY_ERROR',
  'this server holds no writable copy of the entry. Put one that does first in ldap.url.',
];

const BY_CODE = new Map<number, Explanation>([
  [
    RESULT.strongerAuthRequired,
    ['FORBIDDEN', 'it accepts writes only from a bound client, or only over TLS.'],
  ],
  [RESULT.referral, READ_ONLY],
  [RESULT.confidentialityRequired, NEEDS_TLS],
  [RESULT.noSuchAttribute, ['NOT_FOUND', '% does not hold the value to delete or increment.']],
  [RESULT.undefinedAttributeType, ['BAD_USER_INPUT', 'it does not know %, or an option of it.']],
  [RESULT.inappropriateMatching, ['BAD_USER_INPUT', 'values of % cannot be compared. Replace them all.']],
  [RESULT.constraintViolation, ['CONSTRAINT_VIOLATION', 'a constraint on % does not allow the value.']],
  [RESULT.attributeOrValueExists, ['ALREADY_EXISTS', '% would hold a value twice.']],
  [RESULT.invalidAttributeSyntax, ['BAD_USER_INPUT', 'a value does not suit the syntax of %.']],
  [RESULT.invalidDNSyntax, ['BAD_USER_INPUT', 'it does not accept the DN, or a DN among the values.']],
  [RESULT.insufficientAccessRights, ['FORBIDDEN', 'its access rules do not allow it.']],
  [RESULT.authorizationDenied, ['FORBIDDEN', "the gateway's account may not act for this caller."]],
  [RESULT.busy, ['DIRECTORY_UNAVAILABLE', 'it is busy. Try again shortly.']],
  [RESULT.unavailable, ['DIRECTORY_UNAVAILABLE', 'it is unavailable. Try again shortly.']],
  [RESULT.unwillingToPerform, ['CONSTRAINT_VIOLATION', 'it does not allow this change of %.']],
  [RESULT.namingViolation, NAMING_ATTRIBUTE],
  [RESULT.objectClassViolation, ['CONSTRAINT_VIOLATION', "the entry's classes do not allow this use of %."]],
  [
    RESULT.notAllowedOnNonLeaf,
    ['CONSTRAINT_VIOLATION', 'there are entries beneath it. To delete those too, pass recursive: true.'],
  ],
  [RESULT.notAllowedOnRDN, NAMING_ATTRIBUTE],
  [RESULT.entryAlreadyExists, ['ALREADY_EXISTS', 'an entry with that name exists. Choose another.']],
  [
    RESULT.objectClassModsProhibited,
    ['CONSTRAINT_VIOLATION', 'the structural class in objectClass cannot change. Add a new entry.'],
  ],
  [RESULT.affectsMultipleDSAs, ['CONSTRAINT_VIOLATION', 'it cannot move an entry to another database.']],
]);

/** Causes that servers report under various codes, recognised by the diagnostics of OpenLDAP, 389 DS and Samba. */
const BY_DIAGNOSTIC: readonly (readonly [RegExp, Explanation])[] = [
  [/shadow context|operation restricted|(database|server) is read-only/i, READ_ONLY],
  [/encrypted connection|^0000001F:/i, NEEDS_TLS],
  [
    /multiple values|single.valued?/i,
    ['CONSTRAINT_VIOLATION', '% takes only one value. Replace the one that it has.'],
  ],
  [/no user modification/i, ['CONSTRAINT_VIOLATION', 'only the server writes %. Leave it out.']],
  [
    /not unique|non-unique|same attribute value already exists|already in use/i,
    ['CONSTRAINT_VIOLATION', '% must be unique, and another entry has the value.'],
  ],
  [
    /no structural object ?class/i,
    ['CONSTRAINT_VIOLATION', 'an entry needs a structural class. Add one to objectClass.'],
  ],
];

const MISSING_ATTRIBUTE = /(?:requires|missing(?: required)?|mandatory) attribute \(?['"]([\w-]+)/gi;

export function toWriteError(write: Write, result: LdapResult, subschema: Subschema): DirgraphError {
  const { ldap } = toDirgraphError(result).extensions;
  if (result.code === RESULT.assertionFailed) return staleVersion(write.dn, { ldap });
  if (result.code === RESULT.noSuchObject) return notFound(write, subschema, { ldap });
  if (result.code === RESULT.referral && result.referrals.length > 0) {
    const { referrals } = result;
    const [code, reason] = READ_ONLY;
    const message = `The directory refused to write ${quote(write.dn.text)}: ${reason} It refers to ${referrals.map(quote).join(' or ')}.`;
    return new DirgraphError(code, message, { ldap, referrals });
  }
  const passwordError = write.kind === 'password' ? toPasswordError(result, { ldap }) : undefined;
  if (passwordError) return passwordError;

  const missing = missingAttributesIn(result, subschema);
  const [code, reason] = explain(result, missing.length > 0);
  const attributes = missing.length > 0 ? missing : likelyAttributes(write, result, subschema);
  const named = attributes.join(missing.length > 0 ? ' and ' : ' or ') || 'the entry';
  const attribute = reason.includes('%') && attributes.length === 1 ? { attribute: attributes[0] } : {};
  // Active Directory's diagnostic begins with a Windows error number, which is more specific than the result code.
  const number = /^[0-9A-F]{8}(?=:)/.exec(result.diagnostic)?.[0];
  return new DirgraphError(
    code,
    `The directory refused to write ${quote(write.dn.text)}: ${reason.replace('%', named)}${number ? ` (Error ${number}.)` : ''}`,
    { ldap, ...attribute },
  );
}

function explain({ code, diagnostic }: LdapResult, lacksAttribute: boolean): Explanation {
  if (lacksAttribute) return ['CONSTRAINT_VIOLATION', "the entry's classes require a value of %."];
  return (
    BY_DIAGNOSTIC.find(([pattern]) => pattern.test(diagnostic))?.[1] ??
    BY_CODE.get(code) ?? ['DIRECTORY_ERROR', `it answered with code ${code}. Its log may say why.`]
  );
}

function missingAttributesIn({ code, diagnostic }: LdapResult, subschema: Subschema): string[] {
  if (code !== RESULT.objectClassViolation) return [];
  const names = [...diagnostic.matchAll(MISSING_ATTRIBUTE)].map(
    ([, name = '']) => subschema.attribute(name)?.name,
  );
  return [...new Set(names)].filter((name) => name !== undefined);
}

/** The written attributes that the diagnostic names, or all of them if it names none. */
function likelyAttributes(write: Write, { diagnostic }: LdapResult, subschema: Subschema): string[] {
  const typesOf = (names: readonly string[]): string[] => [
    ...new Set(names.flatMap((name) => subschema.attribute(name)?.name ?? [])),
  ];
  const written = typesOf(attributesIn(write));
  // A name before "=" is part of a DN, unless it begins a filter.
  const mentioned = typesOf(diagnostic.match(/(?<=\()[\w-]+|[a-z][\w-]*(?![\w=-])/gi) ?? []);
  const named = written.filter((name) => mentioned.includes(name));
  return named.length > 0 ? named : written;
}

function attributesIn(write: Write): string[] {
  if (write.kind === 'add') return write.attributes.map(({ name }) => name);
  if (write.kind === 'modify') return write.changes.map(({ name }) => name);
  return write.kind === 'move' ? namingChanges(write.to, 'add').map(({ name }) => name) : [];
}

/**
 * Authorization has just read the entry or its parent, so `noSuchObject` from Active Directory probably refers to a
 * DN among the values.
 */
function notFound(write: Write, subschema: Subschema, details: ErrorDetails): DirgraphError {
  const dn = write.kind === 'add' ? (write.dn.parent ?? write.dn) : write.dn;
  const links = attributesIn(write).filter((name) => subschema.attribute(name)?.kind === 'dn');
  if (links.length === 0) return noSuchEntry(dn, details);
  return new DirgraphError(
    'NOT_FOUND',
    `A DN in ${links.join(' or ')} names no entry, or ${quote(dn.text)} has just been deleted. Check the DNs.`,
    details,
  );
}
