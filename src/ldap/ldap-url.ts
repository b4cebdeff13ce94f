import type { Scope } from './dn.js';

/** The parts of an LDAP URL (RFC 4516) that say which entries it means, still as text. */
interface LdapUrl {
  /** Empty for "this server". */
  readonly host: string;
  readonly base: string;
  readonly scope: Scope;
  readonly filter: string;
}

const SCOPES = new Map<string, Scope>([
  ['', 'base'],
  ['base', 'base'],
  ['one', 'one'],
  ['sub', 'sub'],
  ['subtree', 'sub'],
  ['children', 'children'],
  ['subordinate', 'children'],
]);

export function parseLdapUrl(text: string): LdapUrl | undefined {
  const match = /^ldap[si]?:\/\/([^/?]*)(?:\/(.*))?$/is.exec(text.trim());
  if (!match) return undefined;
  const [base = '', , scopeName = '', filter = ''] = (match[2] ?? '').split('?').map(percentDecoded);
  const scope = SCOPES.get(scopeName.toLowerCase());
  return scope && { host: match[1] ?? '', base, scope, filter: filter || '(objectClass=*)' };
}

/** People store URLs without encoding them, so a `%` that begins no escape is taken literally. */
function percentDecoded(part: string): string {
  return part.replace(/(?:%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}
