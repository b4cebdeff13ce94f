/** Checks that the entries named in roles, rules and `hide` exist. A mistyped DN there would fail silently. */

import { operandDnsOf, type RoleCondition } from '../../config/sections/auth-grants.js';
import type { Settings } from '../../config/settings.js';
import { type Directory, readOne } from '../../directory/directory.js';
import { attributeListFor } from '../../directory/attribute-list.js';
import { Entry } from '../../ldap/entry.js';
import { quote } from '../../common/errors.js';
import { termsOf } from '../../ldap/filter.js';
import { parseFilter } from '../../ldap/parse-filter.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import type { Model } from '../../model/model.js';
import type { Finding } from './finding.js';

/** A DN in a setting. */
interface Reference {
  readonly setting: string;
  readonly dn: string;
  /** What the DN must be. A subtree may also lie above the base DNs. */
  readonly kind: 'entry' | 'group' | 'subtree';
  /** The status to report, and the consequence, if the entry is missing. */
  readonly status: 'failed' | 'warning';
  readonly effect: string;
}

const check = 'Access';
const CLASSES = attributeListFor(['objectClass']);
/** Matches a DN up to the end of its last RDN that has a placeholder. */
const PLACEHOLDER_PREFIX = /^.*\$\{\w+\}(?:\\.|[^,\\])*,?\s*/s;

/** No finding if the settings name no DN. */
export async function checkNamedEntries(
  directory: Directory,
  model: Model,
  settings: Settings,
): Promise<Finding[]> {
  const references = [...referencesIn(settings, model)];
  if (references.length === 0) return [];
  const findings = await Promise.all(
    references.map((reference) => checkReference(reference, directory, model)),
  );
  const problems = findings.filter((finding) => finding !== undefined);
  if (problems.length > 0) return problems;
  return [{ check, status: 'ok', message: 'The entries that roles, rules and hide name exist.' }];
}

async function checkReference(
  { setting, dn: text, kind, status, effect }: Reference,
  directory: Directory,
  { subschema, baseDns, classes }: Model,
): Promise<Finding | undefined> {
  // Of `cn=${username},ou=teams,…`, only `ou=teams,…` is the same for every caller.
  const fixedPart = text.replace(PLACEHOLDER_PREFIX, '');
  const isWhole = fixedPart === text;
  const dn = subschema.tryDn(fixedPart);
  if (!dn) return undefined;
  if ((kind === 'subtree' || !isWhole) && baseDns.some((base) => base.isWithin(dn))) return undefined;

  const problem = (what: string, hint: string): Finding => ({
    check,
    status,
    message: `${setting} names ${quote(text)}, ${isWhole ? 'which' : `but ${quote(fixedPart)}`} ${what}, so ${effect}.`,
    hint: [hint],
  });
  if (!baseDns.some((base) => dn.isWithin(base))) {
    return problem('lies outside the base DNs', 'Correct the DN, or add its subtree to ldap.baseDn.');
  }
  const entry = await readOne(directory, dn, CLASSES);
  if (entry === null) {
    return problem(
      'does not exist or cannot be read',
      "Correct the DN, or let the gateway's account read it.",
    );
  }
  if (!(entry instanceof Entry)) {
    return problem('lives on another server', 'Add that server to ldap.followReferrals.');
  }
  if (kind !== 'group' || !isWhole || classes.is(entry, 'Group')) return undefined;
  return problem('is not a group', "Give a group's DN.");
}

function* referencesIn({ auth, hide, schema }: Settings, model: Model): Iterable<Reference> {
  for (const [name, condition] of Object.entries(auth.roles)) {
    yield* referencesInRole(condition, `auth.roles.${name}`, model);
  }
  for (const [name, condition] of Object.entries(auth.checks)) {
    yield* referencesInRole(condition, `auth.checks.${name}`, model);
  }
  // Callers who bind as themselves may see a subtree that the service account cannot.
  const status = auth.actAs === 'service' ? 'failed' : 'warning';
  for (const [index, { under, filter, exceptMembersOf }] of (auth.rules ?? []).entries()) {
    const setting = `auth.rules[${index}]`;
    for (const dn of under) {
      yield {
        setting: `${setting}.under`,
        dn,
        kind: 'subtree',
        status,
        effect: 'the rule grants nothing there',
      };
    }
    for (const dn of exceptMembersOf) {
      const effect = 'the rule grants nothing';
      yield { setting: `${setting}.exceptMembersOf`, dn, kind: 'group', status: 'failed', effect };
    }
    yield* referencesInFilter(filter, `${setting}.filter`, model);
  }
  for (const dn of hide.under) {
    yield { setting: 'hide.under', dn, kind: 'subtree', status: 'warning', effect: 'it may hide nothing' };
  }
  yield* referencesInFilter(hide.filter, 'hide.filter', model);
  yield* referencesInFilter(schema.disabledFilter, 'schema.disabledFilter', model);
  yield* referencesInFilter(auth.login?.userFilter, 'auth.login.userFilter', model);
}

function* referencesInRole(condition: RoleCondition, setting: string, model: Model): Iterable<Reference> {
  if (typeof condition === 'boolean') return;
  const undecidable = {
    setting,
    status: 'failed',
    effect: setting.startsWith('auth.checks')
      ? 'that condition holds for nobody'
      : 'that condition gives the role to nobody',
  } as const;
  for (const dn of operandDnsOf(condition)) yield { ...undecidable, dn, kind: 'entry' };
  if ('all' in condition || 'any' in condition) {
    const parts = 'all' in condition ? condition.all : condition.any;
    for (const part of parts) yield* referencesInRole(part, setting, model);
  } else if ('not' in condition) {
    yield* referencesInRole(condition.not, setting, model);
  } else if ('inGroup' in condition) {
    yield { ...undecidable, dn: condition.inGroup, kind: 'group' };
  } else if ('exists' in condition) {
    // Only a warning: the entry may serve as a switch, and be absent on purpose.
    yield {
      setting,
      dn: condition.exists,
      kind: 'entry',
      status: 'warning',
      effect: 'that condition is false',
    };
  } else if ('attribute' in condition) {
    const { attribute, dn, equals } = condition;
    if (dn !== undefined) yield { ...undecidable, dn, kind: 'entry' };
    if (typeof equals === 'string') yield* referencesInValue({ attribute, value: equals }, setting, model);
  }
}

function* referencesInFilter(filter: string | undefined, setting: string, model: Model): Iterable<Reference> {
  for (const term of filter === undefined ? [] : termsOf(parseFilter(filter))) {
    if (term.kind !== 'equal' && term.kind !== 'extensible') continue;
    yield* referencesInValue(
      { attribute: term.attribute ?? '', value: term.value.toString() },
      setting,
      model,
    );
  }
}

/** An attribute may validly hold the DN of an entry that is not served, so only DNs under the base DNs are checked. */
function* referencesInValue(
  { attribute, value }: { attribute: string; value: string },
  setting: string,
  { subschema, baseDns }: Model,
): Iterable<Reference> {
  const dn = holdsDns(subschema.attribute(attribute)?.kind) ? subschema.tryDn(value) : null;
  if (!baseDns.some((base) => dn?.isWithin(base))) return;
  yield { setting, dn: value, kind: 'entry', status: 'warning', effect: `${attribute} may never match it` };
}
