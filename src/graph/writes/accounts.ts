/** Disabling, enabling and unlocking people, and setting their expiry and passwords, in the terms of each server. */

import { DirgraphError, quote } from '../../common/errors.js';
import type { SetPassword, Step, Update } from '../../directory/writer.js';
import { type AccountChange, unsupported, valuesOf } from '../../ldap/accounts/profile.js';
import type { Dn } from '../../ldap/dn.js';
import { modified } from '../../ldap/modifications.js';
import type { Graph } from '../graph.js';
import { planLeavingGroups } from './members.js';
import { type MutationContext, requireEntry } from './mutation-context.js';

/** The step that makes a change to an account. Throws if the directory has no attribute for it. */
function accountUpdate({ model, warn }: Graph, dn: Dn, change: AccountChange): Update {
  const { subschema, signIn } = model;
  const { attributes } = change;
  const missing = attributes.find((name) => subschema.attribute(name)?.readOnly !== false);
  if (missing) throw unsupported(`The directory has no writable ${missing}. ${signIn.profile.setupHint}`);
  return {
    kind: 'update',
    dn,
    attributes,
    changesFor: (entry, policy) =>
      change.modifications({
        valueOf: valuesOf(entry, subschema),
        policy,
        now: Date.now(),
        isServer: signIn.isServer,
        warn: (message) => warn({ code: 'UNCHECKED', message, dn: dn.text }),
      }),
  };
}

export async function disablePerson(
  { graph, writer }: MutationContext,
  dn: Dn,
  removeFromGroups: boolean,
): Promise<void> {
  const person = await requireEntry(graph, dn, 'Person');
  const disable = { ...accountUpdate(graph, dn, graph.model.signIn.profile.disable), endsSessions: true };
  const removals = removeFromGroups ? await planLeavingGroups(graph, person) : [];
  const firstOutcome = `${quote(dn.text)} was disabled`;
  await writer.write({ kind: 'sequence', dn, steps: [disable, ...removals], firstOutcome });
}

export async function enablePerson(context: MutationContext, dn: Dn): Promise<void> {
  const { signIn, disabled, subschema } = context.graph.model;
  const update = accountUpdate(context.graph, dn, signIn.profile.enable);
  await updatePerson(context, {
    ...update,
    changesFor(entry, policy) {
      const changes = update.changesFor(entry, policy);
      if (!disabled.matches(modified(entry, changes, subschema))) return changes;
      throw new DirgraphError(
        'CONSTRAINT_VIOLATION',
        `${quote(dn.text)} would stay disabled, by schema.disabledFilter or by another marker than ${update.attributes.join()}, so nothing was written. Change that attribute first.`,
      );
    },
  });
}

export async function unlockPerson(context: MutationContext, dn: Dn): Promise<void> {
  const { graph } = context;
  await updatePerson(context, accountUpdate(graph, dn, graph.model.signIn.profile.unlock));
}

/** Null means never. */
export async function setAccountExpiry(context: MutationContext, dn: Dn, at: number | null): Promise<void> {
  const { graph } = context;
  const update = accountUpdate(graph, dn, graph.model.signIn.profile.setExpiry(at));
  await updatePerson(context, { ...update, endsSessions: at !== null && at <= Date.now() });
}

/** With `mustChange` undefined, the server's policy decides whether the new password must be changed. */
export async function setPassword(
  { graph, writer }: MutationContext,
  write: SetPassword,
  mustChange: boolean | undefined,
): Promise<void> {
  const { dn } = write;
  const marks = mustChange === undefined ? [] : mustChangeSteps(graph, dn, mustChange);
  const firstOutcome = `The password of ${quote(dn.text)} was set`;
  await writer.write(
    marks.length === 0 ? write : { kind: 'sequence', dn, steps: [write, ...marks], firstOutcome },
  );
}

/** A directory that has no mark for a temporary password needs no step to remove one. */
export function mustChangeSteps(graph: Graph, dn: Dn, mustChange: boolean): Update[] {
  const { signIn, subschema } = graph.model;
  const change = signIn.profile.setMustChange(mustChange);
  const hasMark = change.attributes.some((name) => subschema.attribute(name)?.readOnly === false);
  // Until the mark is written, a temporary password signs in. Any login made in that time ends with the mark.
  return mustChange || hasMark ? [{ ...accountUpdate(graph, dn, change), endsSessions: mustChange }] : [];
}

async function updatePerson({ graph, writer }: MutationContext, step: Step): Promise<void> {
  await requireEntry(graph, step.dn, 'Person');
  await writer.write({ kind: 'sequence', dn: step.dn, steps: [step] });
}
