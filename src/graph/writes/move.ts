import type { Dn } from '../../ldap/dn.js';
import { DirgraphError, quote } from '../../common/errors.js';
import type { MutationContext } from './mutation-context.js';

interface MoveArguments {
  readonly dn: Dn;
  readonly newRdn: string | undefined;
  readonly newParent: Dn | undefined;
  readonly keepOldRdn: boolean;
  readonly ifVersion: string | undefined;
}

/** Returns the new DN. */
export async function moveEntry({ graph, writer }: MutationContext, args: MoveArguments): Promise<Dn> {
  const { newRdn, newParent, keepOldRdn, ifVersion } = args;
  if (newRdn === undefined && !newParent) {
    throw new DirgraphError('BAD_USER_INPUT', 'Give newRdn, newParent or both.');
  }
  // Use the server's spelling of the DN. If the RDN is to stay, the caller's spelling would replace the stored one.
  const dn = (await graph.entry(args.dn))?.dn ?? args.dn;
  const [rdn, ...more] = newRdn === undefined ? dn.rdns.slice(0, 1) : graph.model.subschema.dn(newRdn).rdns;
  const parent = newParent ?? dn.parent;
  if (!rdn || !parent || more.length > 0) {
    throw new DirgraphError(
      'BAD_USER_INPUT',
      `${quote(newRdn ?? dn.text)} is not one RDN, such as "cn=Ann Lee". Write a comma in a value as "\\,", and a new parent as newParent.`,
    );
  }
  const to = parent.child(rdn);
  await writer.write({ kind: 'move', dn, to, keepOldRdn, ifVersion });
  return to;
}
