/**
 * Fits a search to a server that limits the request itself, as Kanidm does. It refuses a search that names 48
 * attributes, has a filter of over 32 elements, or matches an attribute that it does not define. It publishes
 * neither these limits nor a schema, so they are learned from its refusals.
 */

import { chunks } from '../../common/lists.js';
import type { Entry } from '../../ldap/entry.js';
import { and, type Filter, mapTerms, NEVER, or, termsOf } from '../../ldap/filter.js';
import type { LdapResult } from '../../ldap-client/responses.js';
import { RESULT } from '../../ldap-client/result-codes.js';
import type { SearchReply } from './search-reply.js';

const MAX_ATTRIBUTES = 47;
/** Each AND, OR, NOT and term is an element. Kanidm adds up to 8 of its own before it counts. */
const MAX_FILTER_ELEMENTS = 24;

const NO_ENTRIES: LdapResult = {
  code: RESULT.success,
  diagnostic: '',
  referrals: [],
  value: undefined,
  controls: [],
};

/** The parts of a search request that a server may refuse as too large. */
export interface PartialRequest {
  readonly filter: Filter;
  readonly attributes: readonly string[];
}

/** `isSplit` means that the request is one of several, which cannot share a paging cookie. */
type Send = (part: PartialRequest, isSplit: boolean) => Promise<SearchReply>;

export class RequestLimits {
  /** The server has refused a request as too large. */
  private hasSizeLimits = false;
  /** The attributes that the server has said it does not define, in lower case. */
  private readonly undefinedAttributes = new Set<string>();

  /** Sends the search as one request, or as several once the server has refused one as too large. */
  async search(request: PartialRequest, send: Send): Promise<SearchReply> {
    for (;;) {
      const part = this.withoutUndefinedAttributes(request);
      if (part !== request && part.filter === NEVER)
        return { entries: [], references: [], warnings: [], result: NO_ENTRIES };
      const isSplit = this.hasSizeLimits && isTooLarge(part);
      const reply = await (isSplit ? sendSplit(part, send) : send(part, false));
      if (reply.result.code === RESULT.success) return reply;

      const attribute = undefinedAttributeIn(reply.result, part.filter);
      if (attribute !== undefined) this.undefinedAttributes.add(attribute);
      else if (!isSplit && isResourceLimit(reply.result) && isTooLarge(part)) this.hasSizeLimits = true;
      else return reply;
    }
  }

  /** No entry holds an attribute that the server does not define, so a term on one is false. */
  private withoutUndefinedAttributes(part: PartialRequest): PartialRequest {
    if (this.undefinedAttributes.size === 0) return part;
    const filter = mapTerms(part.filter, (term) =>
      this.undefinedAttributes.has(term.attribute?.toLowerCase() ?? '') ? NEVER : term,
    );
    return { ...part, filter };
  }
}

function isResourceLimit({ code, diagnostic }: LdapResult): boolean {
  return code === RESULT.other && diagnostic.includes('ResourceLimit');
}

/** Kanidm's diagnostic is the bare name for a term with a value, and `InvalidAttribute("name")` for a presence test. */
function undefinedAttributeIn({ code, diagnostic }: LdapResult, filter: Filter): string | undefined {
  const named =
    code === RESULT.invalidAttributeSyntax
      ? diagnostic
      : code === RESULT.unwillingToPerform && /^InvalidAttribute\("(.+)"\)$/.exec(diagnostic)?.[1];
  if (!named) return undefined;
  const name = named.toLowerCase();
  return termsOf(filter).some(({ attribute }) => attribute?.toLowerCase() === name) ? name : undefined;
}

function isTooLarge({ filter, attributes }: PartialRequest): boolean {
  return attributes.length > MAX_ATTRIBUTES || countElements(filter) > MAX_FILTER_ELEMENTS;
}

function countElements(filter: Filter): number {
  if ('filters' in filter) return filter.filters.reduce((sum, part) => sum + countElements(part), 1);
  return filter.kind === 'not' ? 1 + countElements(filter.filter) : 1;
}

/** One request for each part of the filter and each batch of attributes. If any fails, so does the whole. */
async function sendSplit({ filter, attributes }: PartialRequest, send: Send): Promise<SearchReply> {
  const batches = attributes.length > MAX_ATTRIBUTES ? chunks(attributes, MAX_ATTRIBUTES) : [attributes];
  const repliesByFilter = await Promise.all(
    splitFilter(filter).map((part) =>
      Promise.all(batches.map((batch) => send({ filter: part, attributes: batch }, true))),
    ),
  );
  const replies = repliesByFilter.flat();
  const entries = new Map(repliesByFilter.flatMap(joinByDn).map((entry) => [entry.dn.key, entry]));
  return {
    entries: [...entries.values()],
    references: [...new Set(replies.flatMap(({ references }) => references))],
    warnings: replies.flatMap(({ warnings }) => warnings),
    result: replies.find(({ result }) => result.code !== RESULT.success)?.result ?? NO_ENTRIES,
  };
}

/** Joins replies that each hold some of the attributes. An entry added or deleted between the requests is left out. */
function joinByDn(replies: readonly SearchReply[]): Entry[] {
  return replies.slice(1).reduce((joined, { entries }) => {
    const parts = new Map(entries.map((entry) => [entry.dn.key, entry]));
    return joined.flatMap((entry) => {
      const part = parts.get(entry.dn.key);
      return part ? [entry.with(part)] : [];
    });
  }, replies[0]?.entries ?? []);
}

/** Splitting several ORs within an AND multiplies the parts. A filter that needs more than this is sent unsplit. */
const MAX_FILTER_PARTS = 256;

/** Splits a filter into small ones that together match the same entries. If it cannot, returns the filter itself. */
function splitFilter(filter: Filter): Filter[] {
  const fitting: Filter[] = [];
  const pending = [filter];
  for (let next; (next = pending.shift());) {
    if (countElements(next) <= MAX_FILTER_ELEMENTS) {
      fitting.push(next);
      continue;
    }
    const halves = halve(next);
    if (!halves || fitting.length + pending.length >= MAX_FILTER_PARTS) return [filter];
    pending.unshift(...halves);
  }
  return fitting;
}

/** Halves the largest OR that is not negated: `(&(a)(|(b)(c)))` gives `(&(a)(b))` and `(&(a)(c))`. */
function halve(filter: Filter): Filter[] | undefined {
  if (filter.kind === 'or') return chunks(filter.filters, Math.ceil(filter.filters.length / 2)).map(or);
  if (filter.kind !== 'and') return undefined;
  const [largest] = filter.filters
    .filter(({ kind }) => kind === 'or')
    .sort((a, b) => countElements(b) - countElements(a));
  if (!largest) return undefined;
  return halve(largest)?.map((half) => and(filter.filters.map((part) => (part === largest ? half : part))));
}
