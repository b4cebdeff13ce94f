import type { Order } from '../../directory/writer.js';
import type { Dn } from '../../ldap/dn.js';
import type { Attribute } from '../../ldap/entry.js';
import { namingChanges } from '../../ldap/modifications.js';
import type { Subschema } from '../../ldap/subschema.js';

interface Described {
  readonly operation: Order['kind'];
  readonly dn: string;
  readonly newDn?: string;
  readonly attributes: readonly string[];
}

/** What a log may say of an order, be it ever so wrong: names, and no values but those in its DNs. */
export function describeOrder(order: Order, subschema: Subschema): Described {
  const textOf = (dn: Dn): string =>
    dn.rdns.flat().some(({ attribute }) => subschema.isSecret(attribute)) ? '(holds a secret)' : dn.text;
  const names = attributesIn(order).map(({ name }) => subschema.attribute(name)?.name ?? '(unknown)');
  return {
    operation: order.kind,
    dn: textOf(order.dn),
    ...(order.kind === 'move' && { newDn: textOf(order.to) }),
    attributes: [...new Set(names)],
  };
}

function attributesIn(order: Order): readonly Attribute[] {
  if (order.kind === 'add') return [...order.attributes, ...namingChanges(order.dn, 'add')];
  if (order.kind === 'move') return [...namingChanges(order.dn, 'delete'), ...namingChanges(order.to, 'add')];
  return order.kind === 'modify' ? order.changes : [];
}
