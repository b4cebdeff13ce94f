/** `createPerson`: an entry of the vendor's usual class, its password, and its groups. */

import { DirgraphError, quote } from '../../common/errors.js';
import { distinctBy } from '../../common/lists.js';
import type { Step } from '../../directory/writer.js';
import { domainComponentsOf } from '../../ldap/accounts/active-directory.js';
import { replace, unsupported } from '../../ldap/accounts/profile.js';
import type { Dn } from '../../ldap/dn.js';
import type { Model } from '../../model/model.js';
import type { Graph } from '../graph.js';
import { mustChangeSteps } from './accounts.js';
import { planAddMembers } from './members.js';
import type { MutationContext } from './mutation-context.js';
import { generatePassword } from './passwords.js';
import { type Assignment, type EntryInput, planCreate } from './typed.js';

interface NewPerson {
  readonly parent: Dn;
  readonly username: string | undefined;
  readonly input: EntryInput;
  readonly password: string | undefined;
  readonly mustChangePassword: boolean;
  readonly groups: readonly Dn[];
}

/** A username that is safe as the last part of a path. */
const PORTABLE_NAME = /^\w[\w.-]*$/;

/** Returns the new entry's DN. */
export async function createPerson({ graph, writer }: MutationContext, person: NewPerson): Promise<Dn> {
  const { model } = graph;
  const { profile } = model.signIn;
  const { parent, input } = person;
  const type = model.classes.types.find(({ objectClass }) => objectClass.name === profile.personClass);
  if (!type) throw unsupported(`The gateway serves no class ${profile.personClass}. Use addEntry.`);
  const username = usernameOf(model, person);
  const assignments = [...input.assignments, ...defaultsFor(model, person, username)];
  const add = planCreate(model, { type, parent, input: { ...input, assignments }, namedBy: undefined });
  const { dn } = add;
  const entry = model.subschema.entry(
    dn,
    add.attributes.map(({ name, values }) => [name, values]),
  );
  const groups = distinctBy(person.groups, ({ key }) => key);
  const joins = await Promise.all(groups.map((group) => planAddMembers(graph, group, [{ dn, entry }])));
  await writer.write({
    kind: 'sequence',
    dn,
    steps: [add, ...passwordSteps(graph, dn, person), ...joins],
    newUsername: username,
  });
  return dn;
}

function textOf({ catalog }: Model, { assignments }: EntryInput, attribute: string): string | undefined {
  const type = catalog.attribute(attribute);
  return assignments.find((assignment) => assignment.type === type)?.values[0]?.toString();
}

function usernameOf(model: Model, { username, input }: NewPerson): string {
  const { usernameAttribute } = model.signIn.profile;
  const stored = textOf(model, input, usernameAttribute);
  const name = username ?? stored ?? textOf(model, input, 'uid');
  if (!name?.trim()) throw new DirgraphError('BAD_USER_INPUT', 'The new person needs a username. Give one.');
  if (stored === undefined || stored === name) return name;
  throw new DirgraphError(
    'BAD_USER_INPUT',
    `The username is stored in ${usernameAttribute}, so that cannot be ${quote(stored)}. Leave it out.`,
    { attribute: usernameAttribute },
  );
}

/** The attributes that an account needs, where the input does not give them. */
function defaultsFor(model: Model, { input, parent }: NewPerson, username: string): Assignment[] {
  const { usernameAttribute, activation } = model.signIn.profile;
  const text = (attribute: string): string | undefined => textOf(model, input, attribute);
  const fullName = [text('givenName'), text('sn')].filter((part) => part !== undefined).join(' ');
  const defaults = new Map([
    [usernameAttribute, username],
    ['cn', text('displayName') ?? (fullName || username)],
  ]);
  if (activation) {
    const domain = domainComponentsOf(parent).join('.');
    defaults.set(activation.attribute, activation.before);
    if (domain) defaults.set('userPrincipalName', `${username}@${domain}`);
  } else if (text('uidNumber') !== undefined && PORTABLE_NAME.test(username)) {
    // posixAccount requires it.
    defaults.set('homeDirectory', `/home/${username}`);
  }
  return [...defaults]
    .filter(([attribute]) => text(attribute) === undefined)
    .map(([attribute, value]) => ({ type: model.catalog.attributeInQuery(attribute), values: [value] }));
}

function passwordSteps(graph: Graph, dn: Dn, { password, mustChangePassword }: NewPerson): Step[] {
  const { activation } = graph.model.signIn.profile;
  const steps: Step[] = [];
  if (password !== undefined) {
    const marks = mustChangeSteps(graph, dn, mustChangePassword);
    steps.push(
      { kind: 'password', dn, oldPassword: undefined, newPassword: password },
      // Few servers mark a new password as temporary, so the right to remove the mark is checked only if there is one.
      ...marks.map((update) => (mustChangePassword ? update : { ...update, attributes: [] })),
    );
  } else if (mustChangePassword) {
    throw new DirgraphError('BAD_USER_INPUT', 'mustChangePassword needs a password. Give a temporary one.');
  } else if (activation) {
    // An account cannot be enabled without a password, so it gets one that nobody knows.
    steps.push({
      kind: 'password',
      dn,
      oldPassword: undefined,
      newPassword: generatePassword(),
      isUndisclosed: true,
    });
  }
  if (activation)
    steps.push({ kind: 'modify', dn, changes: [replace(activation.attribute, activation.after)] });
  return steps;
}
