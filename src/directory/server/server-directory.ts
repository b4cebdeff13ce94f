/** One call's questions to a server, and to those of `ldap.followReferrals` that it refers to (RFC 4511, 4.1.10 and 4.5.3). */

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
} from '../directory.js';
import type { AttributeList } from '../attribute-list.js';
import { compare } from './compare.js';
import { findByValues } from './find-by-values.js';
import { read } from './read.js';
import { search } from './search.js';
import { SearchRunner, type DirectoryEndpoint } from './search-runner.js';
import { stream } from './stream.js';

const MAX_HOPS = 5;

/** A part of the tree, and the servers that are said to hold it. */
interface ReferralTarget {
  readonly base: Dn;
  readonly urls: string[];
  readonly servers: DirectoryEndpoint[];
}

export class ServerDirectory implements Directory {
  constructor(
    private readonly runner: SearchRunner,
    /** The hops that led here. */
    private readonly hops: readonly { endpoint: DirectoryEndpoint; base: Dn }[] = [],
  ) {}

  async read(dns: readonly Dn[], attributeList: AttributeList, noCache = false): Promise<ReadResult[]> {
    const results = await read(this.runner, dns, attributeList, noCache);
    if (!results.some((result) => result instanceof Referral)) return results;
    return Promise.all(
      dns.map(async (dn, index) => {
        const reading = results[index] ?? null;
        const [lead] = reading instanceof Referral ? this.leads(reading.urls, dn, 'base') : [];
        return lead
          ? ((await this.follow(lead, (there) => there.read([dn], attributeList)))[0] ?? null)
          : reading;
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
        const further = this.leads(referrals, base, 'sub').map((lead) =>
          this.follow(lead, (there) => there.findByValues(lookup, values, [lead.base])),
        );
        return [lists, ...(await Promise.all(further))];
      }),
    );
    const [only, ...others] = parts.flat();
    if (only && others.length === 0) return only;
    return values.map((_, index) => distinct(parts.flat().flatMap((lists) => lists[index] ?? [])));
  }

  async search(asked: Search): Promise<SearchResult> {
    const here = await search(this.runner, asked);
    const leads = this.leads(here.referrals, asked.base, asked.scope);
    const followed = new Set(leads.flatMap(({ urls }) => urls));
    let found = { ...here, referrals: here.referrals.filter((url) => !followed.has(url)) };
    // One after another, so that a short list begins every longer one.
    for (const lead of leads) {
      if (found.more) break;
      const scope = lead.base.equals(asked.base) ? asked.scope : asked.scope === 'one' ? 'base' : 'sub';
      const part = await this.follow(lead, (there) => there.search({ ...asked, base: lead.base, scope }));
      const entries = distinct([...found.entries, ...part.entries]);
      found = {
        entries: entries.slice(0, asked.limit),
        more: part.more || entries.length > asked.limit,
        referrals: [...found.referrals, ...part.referrals],
        warnings: [...found.warnings, ...part.warnings],
      };
    }
    return found;
  }

  async stream(asked: Pick<Search, 'base' | 'filter' | 'attributeList'>, take: OnPage): Promise<void> {
    const urls = new Set<string>();
    await stream(this.runner, { ...asked, scope: 'sub' }, (batch) => {
      for (const url of batch.referrals) urls.add(url);
      return take({ ...batch, referrals: [] });
    });
    for (const lead of this.leads([...urls], asked.base, 'sub')) {
      for (const url of lead.urls) urls.delete(url);
      await this.follow(lead, (there) => there.stream({ ...asked, base: lead.base }, take));
    }
    if (urls.size > 0) await take({ entries: [], referrals: [...urls], warnings: [] });
  }

  async compare(dn: Dn, attribute: string, value: Value): Promise<boolean | null> {
    const answer = await compare(this.runner, { dn, attribute, value });
    if (!(answer instanceof Referral)) return answer;
    const [lead] = this.leads(answer.urls, dn, 'base');
    if (lead) return this.follow(lead, (there) => there.compare(dn, attribute, value));
    this.runner.readContext.warn?.({
      code: 'REFERRAL',
      message: 'The entry lives on another server.',
      dn: dn.text,
    });
    return null;
  }

  /** The referrals that may be followed: to a listed server, within what was asked for, and in no loop. */
  private leads(urls: readonly string[], asked: Dn, scope: Scope): ReferralTarget[] {
    if (this.hops.length >= MAX_HOPS) return [];
    const { endpoint } = this.runner;
    const leads = new Map<string, ReferralTarget>();
    for (const url of urls) {
      const name = parseLdapUrl(url)?.base;
      const base = name === '' ? asked : name && endpoint.serverInfo.subschema.tryDn(name);
      if (!base || !(base.equals(asked) || base.isWithin(asked, scope))) continue;
      const lead = leads.get(base.key) ?? { base, urls: [], servers: [] };
      leads.set(base.key, lead);
      lead.urls.push(url);
      const next = endpoint.referredBy(url);
      if (next && !this.hops.some((hop) => hop.endpoint === next && hop.base.equals(base)))
        lead.servers.push(next);
    }
    return [...leads.values()].filter(({ servers }) => servers.length > 0);
  }

  /** Any one of a lead's servers will do. If none answers, that is an outage, not an empty answer. */
  private async follow<T>(
    { base, servers }: ReferralTarget,
    ask: (there: ServerDirectory) => Promise<T>,
  ): Promise<T> {
    let outage: unknown;
    for (const endpoint of servers) {
      try {
        return await ask(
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

function distinct(entries: readonly Entry[]): Entry[] {
  return [...new Map(entries.map((entry) => [entry.dn.key, entry])).values()];
}
