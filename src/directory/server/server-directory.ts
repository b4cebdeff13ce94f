/**
 * The `Directory` over an LDAP server, for one request. It follows referrals and search references (RFC 4511,
 * sections 4.1.10 and 4.5.3) to the servers in `ldap.followReferrals`.
 */

import { distinctBy } from '../../common/lists.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { hasCode } from '../../common/errors.js';
import { parseLdapUrl } from '../../ldap/ldap-url.js';
import {
  Referral,
  type Directory,
  type SearchResult,
  type ValueLookup,
  type ReadResult,
  type Search,
  type OnPage,
  type StreamedSearch,
} from '../directory.js';
import type { AttributeList } from '../attribute-list.js';
import { compare } from './compare.js';
import { findByValues } from './find-by-values.js';
import { read } from './read.js';
import { search } from './search.js';
import type { DirectoryEndpoint } from './endpoint.js';
import { SearchRunner } from './search-runner.js';
import { stream } from './stream.js';

const MAX_REFERRAL_HOPS = 5;

/** A subtree, and the servers that referrals name for it. */
interface ReferralTarget {
  readonly base: Dn;
  readonly urls: string[];
  readonly endpoints: DirectoryEndpoint[];
}

export class ServerDirectory implements Directory {
  constructor(
    private readonly runner: SearchRunner,
    /** The referrals that were followed to get here, by which a loop is detected. */
    private readonly hops: readonly { endpoint: DirectoryEndpoint; base: Dn }[] = [],
  ) {}

  async read(dns: readonly Dn[], attributeList: AttributeList, noCache = false): Promise<ReadResult[]> {
    const results = await read(this.runner, dns, attributeList, noCache);
    if (!results.some((result) => result instanceof Referral)) return results;
    return Promise.all(
      dns.map(async (dn, index) => {
        const result = results[index] ?? null;
        const [target] = result instanceof Referral ? this.referralTargets(result.urls, dn, 'base') : [];
        return target
          ? ((await this.follow(target, (referred) => referred.read([dn], attributeList)))[0] ?? null)
          : result;
      }),
    );
  }

  async findByValues(
    lookup: ValueLookup,
    values: readonly Value[],
    bases = this.runner.endpoint.serverInfo.baseDns,
  ): Promise<Entry[][]> {
    const parts = await Promise.all(
      bases.map(async (base) => {
        const { lists, referrals } = await findByValues(this.runner, { ...lookup, base }, values);
        const referredLists = this.referralTargets(referrals, base, 'sub').map((target) =>
          this.follow(target, (referred) => referred.findByValues(lookup, values, [target.base])),
        );
        return [lists, ...(await Promise.all(referredLists))];
      }),
    );
    const [only, ...others] = parts.flat();
    if (only && others.length === 0) return only;
    return values.map((_, index) => distinct(parts.flat().flatMap((lists) => lists[index] ?? [])));
  }

  async search(request: Search): Promise<SearchResult> {
    const local = await search(this.runner, request);
    const targets = this.referralTargets(local.referrals, request.base, request.scope);
    const followed = new Set(targets.flatMap(({ urls }) => urls));
    let found = { ...local, referrals: local.referrals.filter((url) => !followed.has(url)) };
    // Follow the referrals in order, so that the result for a small limit is a prefix of that for a larger one.
    for (const target of targets) {
      if (found.more) break;
      const scope = scopeAt(target, request);
      const part = await this.follow(target, (referred) =>
        referred.search({ ...request, base: target.base, scope }),
      );
      const entries = distinct([...found.entries, ...part.entries]);
      found = {
        entries: entries.slice(0, request.limit),
        more: part.more || entries.length > request.limit,
        referrals: [...found.referrals, ...part.referrals],
        warnings: [...found.warnings, ...part.warnings],
      };
    }
    return found;
  }

  async stream(given: StreamedSearch, onPage: OnPage): Promise<void> {
    const request = { ...given, scope: given.scope ?? 'sub' };
    const urls = new Set<string>();
    await stream(this.runner, { ...request, noCache: request.scan }, (batch) => {
      for (const url of batch.referrals) urls.add(url);
      return onPage({ ...batch, referrals: [] });
    });
    for (const target of this.referralTargets([...urls], request.base, request.scope)) {
      for (const url of target.urls) urls.delete(url);
      const referredRequest = { ...request, base: target.base, scope: scopeAt(target, request) };
      await this.follow(target, (referred) => referred.stream(referredRequest, onPage));
    }
    if (urls.size > 0) await onPage({ entries: [], referrals: [...urls], warnings: [] });
  }

  async compare(dn: Dn, attribute: string, value: Value): Promise<boolean | null> {
    const answer = await compare(this.runner, { dn, attribute, value });
    if (!(answer instanceof Referral)) return answer;
    const [target] = this.referralTargets(answer.urls, dn, 'base');
    if (target) return this.follow(target, (referred) => referred.compare(dn, attribute, value));
    this.runner.readContext.warn?.({
      code: 'REFERRAL',
      message: 'The entry lives on another server.',
      dn: dn.text,
    });
    return null;
  }

  /** The referrals that may be followed: those to a listed server, within the search's scope, that make no loop. */
  private referralTargets(urls: readonly string[], searchBase: Dn, scope: Scope): ReferralTarget[] {
    if (this.hops.length >= MAX_REFERRAL_HOPS) return [];
    const { endpoint } = this.runner;
    const targets = new Map<string, ReferralTarget>();
    for (const url of urls) {
      const name = parseLdapUrl(url)?.base;
      const base = name === '' ? searchBase : name && endpoint.serverInfo.subschema.tryDn(name);
      if (!base || !(base.equals(searchBase) || base.isWithin(searchBase, scope))) continue;
      const target = targets.get(base.key) ?? { base, urls: [], endpoints: [] };
      targets.set(base.key, target);
      target.urls.push(url);
      const next = endpoint.referredBy(url);
      if (next && !this.hops.some((hop) => hop.endpoint === next && hop.base.equals(base)))
        target.endpoints.push(next);
    }
    return [...targets.values()].filter(({ endpoints }) => endpoints.length > 0);
  }

  /**
   * Tries the target's servers in turn. If none is available it throws, so that an outage never reads as no entries.
   */
  private async follow<T>(
    { base, endpoints }: ReferralTarget,
    run: (referred: ServerDirectory) => Promise<T>,
  ): Promise<T> {
    let outage: unknown;
    for (const endpoint of endpoints) {
      try {
        return await run(
          new ServerDirectory(new SearchRunner(endpoint, this.runner.readContext), [
            ...this.hops,
            { endpoint, base },
          ]),
        );
      } catch (error) {
        if (!hasCode(error, 'DIRECTORY_UNAVAILABLE')) throw error;
        outage = error;
      }
    }
    throw outage;
  }
}

/** The scope with which a search continues at a referral's target (RFC 4511, section 4.5.3). */
function scopeAt(target: ReferralTarget, { base, scope }: Pick<Search, 'base' | 'scope'>): Scope {
  if (target.base.equals(base)) return scope;
  return scope === 'one' ? 'base' : 'sub';
}

function distinct(entries: readonly Entry[]): Entry[] {
  return distinctBy(entries, ({ dn }) => dn.key);
}
