import { HideFilterDirectory } from '../../access/hide/hide-filter-directory.js';
import type { HideRules } from '../../access/hide/hide-rules.js';
import { chunks } from '../../common/lists.js';
import type { Settings } from '../../config/settings.js';
import { type Directory, type OnPage, streamSearch } from '../../directory/directory.js';
import type { AttributeList } from '../../directory/attribute-list.js';
import { Graph } from '../../graph/graph.js';
import type { Entry } from '../../ldap/entry.js';
import { quote, type Warning } from '../../common/errors.js';
import type { Filter } from '../../ldap/filter.js';
import { parseLdapUrl } from '../../ldap/ldap-url.js';
import { BatchedDirectory } from '../../loaders/batched.js';
import type { Model } from '../../model/model.js';
import { NO_BLOB_STORE } from '../../store/blob-store.js';

interface ReaderOptions {
  readonly directory: Directory;
  readonly model: Model;
  readonly hideRules: HideRules;
  readonly limits: Settings['limits'];
  readonly warn: (warning: Warning) => void;
}

const BATCH_SIZE = 250;

/** Reads the directory under the same hide rules as the API, but with no cache and no `limits.scan`. */
export class ExportReader {
  readonly model: Model;
  readonly hideRules: HideRules;
  private readonly referred = new Set<string>();

  constructor(private readonly options: ReaderOptions) {
    this.model = options.model;
    this.hideRules = options.hideRules;
  }

  /** Passes every visible matching entry to `onBatch`. The next batch is read when that has resolved. */
  async forEachBatch(
    filter: Filter,
    attributeList: AttributeList,
    onBatch: (entries: readonly Entry[]) => unknown,
  ): Promise<void> {
    const { directory, model, hideRules, warn } = this.options;
    const onPage: OnPage = async ({ entries, referrals, warnings }) => {
      warnings.forEach(warn);
      referrals.forEach((url) => this.noteReferral(url));
      for (const batch of chunks(entries, BATCH_SIZE)) await onBatch(hideRules.visibleEntries(batch));
    };
    for (const base of model.baseDns.filter((each) => hideRules.isDnVisible(each))) {
      const search = {
        base,
        filter: hideRules.stripHiddenTerms(filter),
        attributeList: hideRules.required.addTo(attributeList),
      };
      await streamSearch(directory, search, onPage);
    }
  }

  /** Makes a graph. A graph keeps what it reads in memory, so use each for one small job. */
  graph({ applyHideRules = true, batched = false } = {}): Graph {
    const { model, hideRules, limits, warn } = this.options;
    const inner = batched ? new BatchedDirectory(this.options.directory) : this.options.directory;
    return new Graph({
      directory: applyHideRules ? new HideFilterDirectory(inner, hideRules) : inner,
      model,
      limits: { ...limits, scan: Infinity },
      blobStore: NO_BLOB_STORE,
      warn: applyHideRules ? warn : () => undefined,
    });
  }

  private noteReferral(url: string): void {
    if (this.referred.has(url) || !this.hideRules.mayMention(parseLdapUrl(url)?.base ?? '')) return;
    this.referred.add(url);
    const message = `What ${quote(url)} holds is left out. To export it too, add that server to ldap.followReferrals.`;
    this.options.warn({ code: 'REFERRAL', message });
  }
}
