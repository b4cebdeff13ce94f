import type { Directory, Found, Holding, Reading, Search } from '../directory/directory.js';
import { all, type MaybePromise } from '../directory/maybe-promise.js';
import type { Selection } from '../directory/selection.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry, Value } from '../ldap/entry.js';
import { hasCode } from '../ldap/errors.js';
import { Loader } from './loader.js';

type Holders = readonly Entry[];

/**
 * Gathers the look-ups that one operation makes in one tick, so that a level of a query costs one round trip.
 * It remembers its answers, so it must not outlive the operation.
 *
 * The cache's memory is looked at before any loader, so a warm read stays synchronous.
 */
export class BatchedDirectory implements Directory {
  private readLoaders: Map<string, Loader<Dn, Reading>> | undefined;
  private holderLoaders: Map<string, Loader<Value, Holders>> | undefined;

  constructor(private readonly inner: Directory) {}

  read(dns: readonly Dn[], selection: Selection, passing = false): MaybePromise<readonly Reading[]> {
    if (passing) return this.inner.read(dns, selection, true);
    return all(dns.map((dn) => this.readOne(dn, selection)));
  }

  readOne(dn: Dn, selection: Selection): MaybePromise<Reading> {
    const known = this.inner.peek?.(dn, selection);
    return known === undefined ? this.readLoader(selection).load(dn) : known;
  }

  holders(question: Holding, values: readonly Value[]): MaybePromise<readonly Holders[]> {
    return all(
      values.map(
        (value) => this.inner.peekHolders?.(question, value) ?? this.holderLoader(question).load(value),
      ),
    );
  }

  search(search: Search): MaybePromise<Found> {
    return this.inner.search(search);
  }

  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null> {
    return this.inner.compare(dn, attribute, value);
  }

  private readLoader(selection: Selection): Loader<Dn, Reading> {
    this.readLoaders ??= new Map();
    let loader = this.readLoaders.get(selection.key);
    if (!loader) {
      loader = new Loader<Dn, Reading>(
        (dn) => dn.key,
        async (dns) => this.inner.read(dns, selection),
      );
      this.readLoaders.set(selection.key, loader);
    }
    return loader;
  }

  private holderLoader(question: Holding): Loader<Value, Holders> {
    this.holderLoaders ??= new Map();
    let loader = this.holderLoaders.get(question.key);
    if (!loader) {
      loader = new Loader<Value, Holders>(keyOfValue, (values) => this.holdersOrErrors(question, values));
      this.holderLoaders.set(question.key, loader);
    }
    return loader;
  }

  /** A value with too many holders fails its own asker, not the others who share its batch. */
  private async holdersOrErrors(
    question: Holding,
    values: readonly Value[],
  ): Promise<readonly (Holders | Error)[]> {
    try {
      return await this.inner.holders(question, values);
    } catch (error) {
      if (!hasCode(error, 'SIZE_LIMIT_EXCEEDED') && !hasCode(error, 'LIMIT_EXCEEDED')) throw error;
      if (values.length === 1) return [error];
      const middle = values.length >> 1;
      const halves = [values.slice(0, middle), values.slice(middle)];
      return (await Promise.all(halves.map((half) => this.holdersOrErrors(question, half)))).flat();
    }
  }
}

function keyOfValue(value: Value): string {
  return typeof value === 'string' ? `t${value}` : `b${value.toString('hex')}`;
}
