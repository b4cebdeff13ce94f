import { GuardedDirectory } from '../../access/guarded.js';
import type { Hiding } from '../../access/hiding.js';
import { chunks } from '../../common/lists.js';
import type { Settings } from '../../config/settings.js';
import type { Directory, Take } from '../../directory/directory.js';
import type { Selection } from '../../directory/selection.js';
import { Graph } from '../../graph/graph.js';
import type { Entry } from '../../ldap/entry.js';
import { quote, type Warning } from '../../ldap/errors.js';
import type { Filter } from '../../ldap/filter.js';
import { parseLdapUrl } from '../../ldap/ldap-url.js';
import { BatchedDirectory } from '../../loaders/batched.js';
import type { Model } from '../../model/model.js';
import { NO_SHELF } from '../../store/shelf.js';

interface ReaderParts {
  readonly directory: Directory;
  readonly model: Model;
  readonly hiding: Hiding;
  readonly limits: Settings['limits'];
  readonly warn: (warning: Warning) => void;
}

const BATCH = 250;

/** The directory behind the same guard as the API's, but with no cache and no limit on length. */
export class Reader {
  readonly model: Model;
  readonly hiding: Hiding;
  private readonly referred = new Set<string>();

  constructor(private readonly parts: ReaderParts) {
    this.model = parts.model;
    this.hiding = parts.hiding;
  }

  /** Every entry that matches and is shown. The next batch is read when `take` has resolved. */
  async each(
    filter: Filter,
    selection: Selection,
    take: (entries: readonly Entry[]) => unknown,
  ): Promise<void> {
    const { directory, model, hiding, warn } = this.parts;
    const pass: Take = async ({ entries, referrals, warnings }) => {
      warnings.forEach(warn);
      referrals.forEach((url) => this.noteReferral(url));
      for (const batch of chunks(entries, BATCH)) await take(hiding.shown(batch));
    };
    for (const base of model.baseDns.filter((each) => hiding.showsDn(each))) {
      const search = { base, filter: hiding.filter(filter), selection: hiding.widener.selection(selection) };
      if (directory.stream) await directory.stream(search, pass);
      else await pass(await directory.search({ ...search, scope: 'sub', limit: Infinity }));
    }
  }

  /** A graph remembers what it reads, so each is for one small job. */
  graph({ guarded = true, batched = false } = {}): Graph {
    const { model, hiding, limits, warn } = this.parts;
    const inner = batched ? new BatchedDirectory(this.parts.directory) : this.parts.directory;
    return new Graph({
      directory: guarded ? new GuardedDirectory(inner, hiding) : inner,
      model,
      limits: { ...limits, scan: Infinity },
      shelf: NO_SHELF,
      warn: guarded ? warn : () => undefined,
    });
  }

  private noteReferral(url: string): void {
    if (this.referred.has(url) || !this.hiding.mayMention(parseLdapUrl(url)?.base ?? '')) return;
    this.referred.add(url);
    const message = `What ${quote(url)} holds is left out. To export it too, add that server to ldap.followReferrals.`;
    this.parts.warn({ code: 'REFERRAL', message });
  }
}
