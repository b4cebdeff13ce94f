/**
 * `auth.login.bindDomain`: finds a login's DN by binding as `user@domain` and searching as that user. The search only
 * proposes a DN, as another entry may have the same name in `mail`. The login must then bind as that DN as well.
 */

import { LRUCache } from 'lru-cache';
import type { BindOutcome } from '../directory/source.js';
import { isPasswordBlock } from '../ldap/accounts/sign-in.js';
import type { Dn } from '../ldap/dn.js';
import type { Accounts } from './accounts.js';
import { AuthenticationError, wrongPassword } from './errors.js';

interface PrincipalLoginParts {
  readonly domain: string;
  readonly cacheTtl: number;
  readonly accounts: Accounts;
  readonly bind: (name: string, password: string) => Promise<BindOutcome>;
}

const MAX_RECENT_DNS = 10_000;

export class PrincipalLogin {
  /** By principal name, for `cacheTtl`, so that a cached login needs no bind. */
  private readonly recentDns: LRUCache<string, Dn> | undefined;

  constructor(private readonly parts: PrincipalLoginParts) {
    const ttl = parts.cacheTtl;
    this.recentDns = ttl > 0 ? new LRUCache({ max: MAX_RECENT_DNS, ttl }) : undefined;
  }

  /** `ada`, `EXAMPLE\ada` and `ada@example.com` all give `ada@` and the configured domain. Another `@domain` is kept. */
  principalOf(name: string): string {
    const { accounts, domain } = this.parts;
    const bare = accounts.stripDomain(name);
    return bare.includes('@') ? bare : `${bare}@${domain}`;
  }

  async findDn({
    name,
    password,
    useCache,
  }: {
    name: string;
    password: string;
    useCache: boolean;
  }): Promise<Dn> {
    const { accounts, bind } = this.parts;
    const principal = this.principalOf(name);
    const recent = useCache ? this.recentDns?.get(principal) : undefined;
    if (recent) return recent;
    // A server would read these as a DN or as `DOMAIN\user`, and each such spelling would get its own failed logins.
    if (/[=\\]/.test(principal)) throw wrongPassword('the name is not of the form user@domain');
    const { isAccepted, isPasswordCorrect, block } = await bind(principal, password);
    if (isPasswordCorrect && isPasswordBlock(block)) {
      const message = "The password has expired or is temporary. Change it with the directory's own tools.";
      throw new AuthenticationError(message, 'the password must be changed', 'PASSWORD_CHANGE_REQUIRED');
    }
    if (!isAccepted) throw wrongPassword('the directory refused the bind as user@domain');
    const [account, another] = await accounts.findAsPrincipal(principal, password);
    if (!account || another)
      throw wrongPassword('the user can bind, but does not find exactly one entry with their name');
    this.recentDns?.set(principal, account.dn);
    return account.dn;
  }
}
