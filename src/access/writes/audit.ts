import type { Logger } from 'pino';
import type { Intent, Order } from '../../directory/writer.js';
import type { Dn } from '../../ldap/dn.js';
import type { Attribute } from '../../ldap/entry.js';
import { DirgraphError } from '../../ldap/errors.js';
import { namingChanges } from '../../ldap/modifications.js';
import type { Subschema } from '../../ldap/subschema.js';

interface Described {
  readonly operation: Order['kind'];
  readonly dn?: string | undefined;
  readonly parent?: string | undefined;
  readonly newDn?: string;
  readonly attributes: readonly string[];
}

/** What a log may say of an order, be it ever so wrong: names, and no values but those in its DNs. */
export function describeOrder(order: Order, subschema: Subschema): Described {
  const names = attributesIn(order).map(({ name }) => subschema.attribute(name)?.name ?? '(unknown)');
  return {
    operation: order.kind,
    dn: textOf(order.dn, subschema),
    ...(order.kind === 'move' && { newDn: textOf(order.to, subschema) }),
    attributes: [...new Set(names)],
  };
}

/** The same of a mutation that failed before it came to an order. */
export function describeIntent({ kind, dn, parent }: Intent, subschema: Subschema): Described {
  return {
    operation: kind,
    dn: dn && textOf(dn, subschema),
    parent: parent && textOf(parent, subschema),
    attributes: [],
  };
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

function attributesIn(order: Order): readonly Attribute[] {
  if (order.kind === 'add') return [...order.attributes, ...namingChanges(order.dn, 'add')];
  if (order.kind === 'move') return [...namingChanges(order.dn, 'delete'), ...namingChanges(order.to, 'add')];
  return order.kind === 'modify' ? order.changes : [];
}
