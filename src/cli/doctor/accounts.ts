/** Checks that the service account can read what `signIn` is worked out from, and that `writes` can write anything. */

import { randomUUID } from 'node:crypto';
import { DirgraphError, quote } from '../../common/errors.js';
import type { Settings } from '../../config/settings.js';
import { attributeListFor } from '../../directory/attribute-list.js';
import type { Directory } from '../../directory/directory.js';
import type { Source } from '../../directory/source.js';
import { PasswordPolicies } from '../../graph/sign-in/password-policies.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { and, equal, type Filter, not, or, present } from '../../ldap/filter.js';
import { MEMBER_LISTS } from '../../ldap/membership-attributes.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { attributesAllowedBy } from '../../model/allowed-attributes.js';
import type { Model } from '../../model/model.js';
import type { Finding } from './finding.js';

/** How many people are looked at. */
const SAMPLE_SIZE = 20;

export async function checkSignIn(source: Source, model: Model): Promise<Finding[]> {
  const check = 'Sign-in';
  const { signIn, subschema } = model;
  const directory = source.open({});
  const accountClass = subschema.objectClass(signIn.profile.personClass);
  const isAccount = signIn.profile.activation && accountClass && equal('objectClass', accountClass.name);
  const people = await findSome(
    directory,
    model,
    and([model.classes.filterFor('Person'), ...(isAccount ? [isAccount] : [])]),
  );
  const [person] = people;
  if (!person) return [{ check, status: 'skipped', message: 'It needs a person who can be read.' }];
  if (signIn.attributes.length === 0) {
    const message = 'The directory keeps no lockouts or expiry, so signIn shows only who is disabled.';
    return [{ check, status: 'ok', message }];
  }

  const findings: Finding[] = [];
  const markers = model.catalog.attributes(signIn.profile.disable.attributes);
  const types = signIn.isServer ? [...new Set([...signIn.attributes, ...markers])] : [];
  const readable = await Promise.all(types.map((type) => isReadable(directory, model, { person, type })));
  const unreadable = types.filter((_type, index) => !readable[index]).map(({ name }) => name);
  if (unreadable.length > 0) {
    findings.push({
      check,
      status: 'warning',
      message: `The account cannot read ${unreadable.join(', ')} of ${quote(person.dn.text)}, so signIn may miss that someone is blocked.`,
      hint: ["Let the gateway's account search and read these attributes of every person."],
    });
  }

  const policies = new PasswordPolicies({
    model,
    directory,
    readOutsideBaseDns: (dn) => source.readOutsideBaseDns?.(dn, signIn.policyAttributeList) ?? null,
  });
  const policyDns = new Set(await Promise.all(people.map(async (each) => policies.policyDnOf(each))));
  if (signIn.configuredPolicyDn !== undefined) policyDns.add(signIn.configuredPolicyDn);
  for (const dn of policyDns) {
    if (dn === undefined ? !signIn.isServer : await policies.policyAt(dn)) continue;
    findings.push(unknownPolicy(dn, model));
  }
  if (findings.length > 0) return findings;
  return [{ check, status: 'ok', message: 'The state of accounts and their password policy can be read.' }];
}

function unknownPolicy(dn: string | undefined, { signIn }: Model): Finding {
  const check = 'Sign-in';
  if (dn === undefined) {
    return {
      check,
      status: 'unknown',
      message: 'No default password policy is named, so the fields of signIn that depend on it are null.',
      hint: [
        "If the server has one, as in OpenLDAP's ppolicy_default, give its DN in ldap.passwordPolicyDn.",
      ],
    };
  }
  const hint = [
    `Check the DN, and let the gateway's account read its ${signIn.profile.policyAttributes.join(', ')}.`,
  ];
  const message = `The password policy ${quote(dn)} cannot be read, so`;
  return signIn.profile.worksWithoutPolicy
    ? { check, status: 'unknown', message: `${message} signIn trusts the times in each entry.`, hint }
    : {
        check,
        status: 'warning',
        message: `${message} the fields of signIn that depend on it are null.`,
        hint,
      };
}

/**
 * An attribute that is absent looks like one that cannot be read. But a filter term on an attribute that cannot be
 * searched is Undefined (RFC 4511, section 4.5.1.7), so that not even "present or not present" matches.
 */
async function isReadable(
  directory: Directory,
  { signIn }: Model,
  { person, type }: { person: Entry; type: AttributeType },
): Promise<boolean> {
  const attributeList = attributeListFor([type.name]);
  const find = async (filter: Filter): Promise<Entry | undefined> =>
    (await directory.search({ base: person.dn, scope: 'base', filter, attributeList, limit: 1 })).entries[0];
  const holder = await find(present(type.name));
  if (holder) return holder.has(type.key);
  if (signIn.profile.requiredAttributes.includes(type.name)) return false;
  return (await find(or([present(type.name), not(present(type.name))]))) !== undefined;
}

/** No finding if `writes` is off, or if callers write as themselves. */
export async function checkWrites(
  source: Source,
  model: Model,
  { writes, auth }: Settings,
): Promise<Finding[]> {
  const check = 'Writes';
  const rules = auth.rules?.filter(({ can }) => can.includes('write'));
  if (!writes) return [];
  if (rules ? rules.length === 0 : auth.actAs === 'service') {
    const message = 'writes is on, but no rule has "can: write", so every caller is refused.';
    return [{ check, status: 'warning', message, hint: ['Add such a rule to auth.rules.'] }];
  }
  if (auth.actAs !== 'service' || !model.signIn.isServer || !rules) return [];

  const directory = source.open({});
  const under = rules.flatMap((rule) => rule.under.flatMap((text) => model.subschema.tryDn(text) ?? []));
  const bases = [...under.filter((dn) => model.baseDns.some((base) => dn.isWithin(base))), ...model.baseDns];
  const named = rules.flatMap(({ attributes = [] }) => attributes);
  const types = model.catalog.attributes([...named, 'description', 'telephoneNumber', ...MEMBER_LISTS]);
  let hasProbed = false;
  for (const typeName of ['Person', 'Group']) {
    for (const base of bases) {
      const [entry] = await findSome(
        directory,
        { attributeLists: model.attributeLists, baseDns: [base] },
        model.classes.filterFor(typeName),
      );
      const allowed = attributesAllowedBy(entry?.texts('objectclass') ?? [], model.subschema);
      for (const type of types) {
        const value =
          entry && (allowed.has(type) || type.operational) ? absentValue(type, entry.dn) : undefined;
        if (!entry || value === undefined) continue;
        hasProbed = true;
        if (await mayWrite(source, entry.dn, { name: type.name, value }))
          return [
            {
              check,
              status: 'ok',
              message: `The account may write ${type.name} of ${quote(entry.dn.text)}.`,
            },
          ];
      }
    }
  }
  if (!hasProbed) return [{ check, status: 'unknown', message: 'There is no person or group to try it on.' }];
  return [
    {
      check,
      status: 'warning',
      message:
        'writes is on, but the directory lets the account write none of the attributes that were tried.',
      hint: ["Give the gateway's account write access in the directory, or set auth.actAs to user or proxy."],
    },
  ];
}

/** A valid value that no entry has. Undefined for the syntaxes where there is no such value. */
function absentValue({ kind, readOnly }: AttributeType, dn: Dn): string | undefined {
  if (readOnly) return undefined;
  if (kind === 'dn' || kind === 'nameAndUid')
    return dn.child([{ attribute: 'cn', value: randomUUID() }]).wire;
  if (kind === 'time') return '19010203040506.0Z';
  return kind === 'string' ? randomUUID() : undefined;
}

/** Asks to delete a value that is not there, which can change nothing. Servers check access before they look for it. */
async function mayWrite(
  source: Source,
  dn: Dn,
  { name, value }: { name: string; value: string },
): Promise<boolean> {
  try {
    const changes = [{ operation: 'delete', name, values: [value] } as const];
    await source.writable?.open({}).write({ kind: 'modify', dn, changes });
    return true;
  } catch (error) {
    if (!(error instanceof DirgraphError) || !error.extensions.ldap) throw error;
    return error.extensions.ldap.name === 'noSuchAttribute';
  }
}

async function findSome(
  directory: Directory,
  { baseDns, attributeLists }: Pick<Model, 'baseDns' | 'attributeLists'>,
  filter: Filter,
): Promise<readonly Entry[]> {
  for (const base of baseDns) {
    const search = { base, scope: 'sub', filter, attributeList: attributeLists.main } as const;
    const { entries } = await directory.search({ ...search, limit: SAMPLE_SIZE });
    if (entries.length > 0) return entries;
  }
  return [];
}
