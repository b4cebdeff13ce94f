import type { Logger } from 'pino';
import type { AuditTarget, WriteCommand, WriteResult } from '../../directory/writer.js';
import type { Dn } from '../../ldap/dn.js';
import type { Attribute } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import { type Modification, namingChanges } from '../../ldap/modifications.js';
import type { Subschema } from '../../ldap/subschema.js';
import { decode } from '../../ldap/syntaxes.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import { MEMBER_LISTS } from '../../model/conventions.js';

interface Described {
  readonly operation: WriteCommand['kind'];
  readonly dn?: string | undefined;
  readonly parent?: string | undefined;
  readonly newDn?: string;
  readonly attributes: readonly string[];
}

/** What a log may say of an order, be it ever so wrong: names, and no values but those in its DNs. */
export function describeCommand(command: WriteCommand, subschema: Subschema): Described {
  const names = attributesIn(command).map(({ name }) => subschema.attribute(name)?.name ?? '(unknown)');
  return {
    operation: command.kind,
    dn: textOf(command.dn, subschema),
    ...(command.kind === 'move' && { newDn: textOf(command.to, subschema) }),
    attributes: [...new Set(names)],
  };
}

/** The same of a mutation that failed before it came to an order. */
export function describeAuditTarget({ kind, dn, parent }: AuditTarget, subschema: Subschema): Described {
  return {
    operation: kind,
    dn: dn && textOf(dn, subschema),
    parent: parent && textOf(parent, subschema),
    attributes: [],
  };
}

/** Of a change to a group's member lists: whom it names, and which of them it did add or remove. */
export function describeMembers(
  command: WriteCommand,
  { applied = [] }: WriteResult,
  subschema: Subschema,
): { members?: string[]; added?: string[]; removed?: string[] } {
  if (command.kind !== 'modify') return {};
  const lists = MEMBER_LISTS.flatMap((name) => subschema.attribute(name) ?? []);
  const membersIn = (changes: readonly Modification[]): string[] => {
    const names = changes.flatMap(({ name, values }) => {
      const list = lists.find((type) => type === subschema.attribute(name));
      if (!list) return [];
      return values.map((value) => {
        const known = command.memberDns?.get(value);
        if (known) return textOf(known, subschema);
        if (!holdsDns(list.kind)) return value.toString();
        const dn = subschema.tryDn(String(decode(list.kind, value.toString())));
        return dn ? textOf(dn, subschema) : '(not a DN)';
      });
    });
    return [...new Set(names)];
  };
  const members = membersIn(command.changes);
  if (members.length === 0) return {};
  const by = (wanted: Modification['operation']): string[] =>
    membersIn(applied.filter(({ operation }) => operation === wanted));
  return { members, added: by('add'), removed: by('delete') };
}

export function resultOf(error: unknown): string {
  return error instanceof DirgraphError ? error.code : 'INTERNAL_SERVER_ERROR';
}

export function audit(log: Logger, facts: Described & { caller: string; result: string }): void {
  log.info({ audit: facts }, 'Write');
}

function textOf(dn: Dn, subschema: Subschema): string {
  return dn.rdns.flat().some(({ attribute }) => subschema.isSecret(attribute)) ? '(holds a secret)' : dn.text;
}

function attributesIn(command: WriteCommand): readonly Attribute[] {
  if (command.kind === 'add') return [...command.attributes, ...namingChanges(command.dn, 'add')];
  if (command.kind === 'move')
    return [...namingChanges(command.dn, 'delete'), ...namingChanges(command.to, 'add')];
  return command.kind === 'modify' ? command.changes : [];
}
