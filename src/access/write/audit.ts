/** The audit log: one line for each mutation, whether it succeeded or not. */

import type { Logger } from 'pino';
import type { AuditTarget, Modify, Step, WriteCommand, WriteResult } from '../../directory/writer.js';
import type { Dn } from '../../ldap/dn.js';
import type { Attribute } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import { MEMBER_LISTS } from '../../ldap/membership-attributes.js';
import { type Modification, namingChanges } from '../../ldap/modifications.js';
import type { Subschema } from '../../ldap/subschema.js';
import { decode } from '../../ldap/syntaxes.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import type { Model } from '../../model/model.js';

interface AuditFields {
  readonly operation: AuditTarget['kind'];
  readonly mutation?: string | undefined;
  readonly dryRun?: true | undefined;
  /** The OIDs of the caller's own controls. */
  readonly controls?: readonly string[];
  readonly dn?: string | undefined;
  readonly parent?: string | undefined;
  readonly newDn?: string;
  readonly attributes: readonly string[];
}

/**
 * Describes a command for the log: its DNs and attribute names, but no attribute values. Safe to call before the
 * command is validated.
 */
export function describeCommand(
  command: WriteCommand,
  target: AuditTarget,
  subschema: Subschema,
): AuditFields {
  const names = attributesIn(command).map(({ name }) => subschema.attribute(name)?.name ?? '(unknown)');
  return {
    operation: command.kind === 'sequence' ? target.kind : command.kind,
    ...describeMutation(target),
    dn: loggableDn(command.dn, subschema),
    ...(command.kind === 'move' && { newDn: loggableDn(command.to, subschema) }),
    attributes: [...new Set(names)],
  };
}

/** Like `describeCommand`, for a mutation that failed before it had built a command. */
export function describeAuditTarget(target: AuditTarget, subschema: Subschema): AuditFields {
  const { kind, dn, parent } = target;
  return {
    operation: kind,
    ...describeMutation(target),
    dn: dn && loggableDn(dn, subschema),
    parent: parent && loggableDn(parent, subschema),
    attributes: [],
  };
}

function describeMutation({
  mutation,
  dryRun,
  controls,
}: AuditTarget): Pick<AuditFields, 'mutation' | 'dryRun' | 'controls'> {
  return {
    ...(mutation !== undefined && { mutation }),
    ...(dryRun && { dryRun }),
    ...(controls && { controls: controls.map(({ oid }) => oid) }),
  };
}

/** For an account mutation that changes groups: those that it names, and those actually changed. */
export function describeGroups(
  command: WriteCommand,
  applied: readonly Modify[],
  subschema: Subschema,
): { groups?: string[]; changedGroups?: string[] } {
  const groupsIn = (steps: readonly Step[]): string[] =>
    steps
      .filter((step) => step.kind === 'modify' && step.memberDns)
      .map(({ dn }) => loggableDn(dn, subschema));
  const groups = command.kind === 'sequence' ? groupsIn(command.steps) : [];
  return groups.length > 0 ? { groups, changedGroups: groupsIn(applied) } : {};
}

/** For a change to a group's member lists: the members that it names, and those actually added or removed. */
export function describeMembers(
  command: WriteCommand,
  { applied = [] }: WriteResult,
  { subschema, siteMembership }: Model,
): { members?: string[]; added?: string[]; removed?: string[] } {
  if (command.kind !== 'modify') return {};
  const builtIn = subschema.definedAttributes(MEMBER_LISTS);
  const lists = [...builtIn, ...siteMembership.memberAttributes];
  const membersIn = (changes: readonly Modification[]): string[] => {
    const names = changes.flatMap(({ name, values }) => {
      const list = lists.find((type) => type === subschema.attribute(name));
      if (!list) return [];
      return values.map((value) => {
        const memberDn = command.memberDns?.get(value);
        if (memberDn) return loggableDn(memberDn, subschema);
        if (!holdsDns(list.kind)) return value.toString();
        const dn = subschema.tryDn(String(decode(list.kind, value.toString())));
        return dn ? loggableDn(dn, subschema) : '(not a DN)';
      });
    });
    return [...new Set(names)];
  };
  const members = membersIn(command.changes);
  if (members.length === 0) return {};
  const membersBy = (kind: Modification['operation']): string[] =>
    membersIn(applied.filter(({ operation }) => operation === kind));
  return { members, added: membersBy('add'), removed: membersBy('delete') };
}

export function auditResultCode(error: unknown): string {
  return error instanceof DirgraphError ? error.code : 'INTERNAL_SERVER_ERROR';
}

export function audit(log: Logger, fields: AuditFields & { caller: string; result: string }): void {
  log.info({ audit: fields }, 'Write');
}

function loggableDn(dn: Dn, subschema: Subschema): string {
  return dn.rdns.flat().some(({ attribute }) => subschema.isSecret(attribute)) ? '(holds a secret)' : dn.text;
}

function attributesIn(command: WriteCommand | Step): readonly Pick<Attribute, 'name'>[] {
  if (command.kind === 'update') return command.attributes.map((name) => ({ name }));
  if (command.kind === 'sequence')
    return command.steps.flatMap((step) =>
      step.kind === 'password' ? [{ name: 'userPassword' }] : attributesIn(step),
    );
  if (command.kind === 'add') return [...command.attributes, ...namingChanges(command.dn, 'add')];
  if (command.kind === 'move')
    return [...namingChanges(command.dn, 'delete'), ...namingChanges(command.to, 'add')];
  return command.kind === 'modify' ? command.changes : [];
}
