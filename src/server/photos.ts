/** Creates the URLs of photos, and finds the photo for such a URL. */

import { verifyPhotoUrl, type SignedPhotoRef, signPhotoUrl, photoVersion } from '../access/signed-url.js';
import { hasAuth } from '../config/sections/auth.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import { entryId, loadEntryById } from '../graph/entry-id.js';
import type { Graph } from '../graph/graph.js';
import { type Photo, loadPhoto, loadPhotoVersion } from '../graph/photo.js';
import type { Entry } from '../ldap/entry.js';
import type { DirectoryStack } from './directory-stack.js';

export interface PhotoRequest {
  readonly id: string;
  readonly query: URLSearchParams;
  readonly signal?: AbortSignal | undefined;
}

const STORE_AGAIN_AFTER_MS = 60_000;

export class Photos {
  private readonly isSigned: boolean;
  /**
   * Whether a photo is copied to the blob store when its URL is created. The photo route reads as the service
   * account, which may be unable to read what the caller could, unless `auth.actAs` is `service`.
   */
  private readonly storesPhotos: boolean;
  private readonly storedAt = new WeakMap<Buffer, number>();

  constructor(
    private readonly directories: DirectoryStack,
    private readonly signingKey: () => MaybePromise<Buffer>,
  ) {
    const { settings } = directories;
    this.storesPhotos = settings.auth.actAs !== 'service';
    this.isSigned = hasAuth(settings) || settings.auth.rules !== undefined || this.storesPhotos;
  }

  /** The URL path of a person's photo. Null if they have none that the caller, whose view `graph` is, may read. */
  loadPath(graph: Graph, person: Entry): MaybePromise<string | null> {
    const loaded = this.storesPhotos
      ? andThen(loadPhoto(graph, person), (photo) => photo && this.store(photo))
      : loadPhotoVersion(graph, person);
    return andThen(loaded, (version) => {
      if (version === null) return null;
      const id = entryId(graph.model, person);
      if (!this.isSigned) return `/photo/${id}`;
      return andThen(this.signingKey(), (key) => `/photo/${id}?${signPhotoUrl({ id, version }, key)}`);
    });
  }

  async find({ id, query, signal }: PhotoRequest): Promise<Photo | null> {
    const ref = this.isSigned ? verifyPhotoUrl(id, query, await this.signingKey()) : undefined;
    const stored = ref && this.storesPhotos ? await this.loadStored(ref) : undefined;
    if (stored) return stored;
    const graph = this.directories.forCaller({ signal });
    const entry = await loadEntryById(graph, id);
    if (!entry || !graph.model.classes.is(entry, 'Person')) return null;
    return loadPhoto(graph, entry, ref && ((bytes) => photoVersion(bytes) === ref.version));
  }

  /** Copies a photo to the blob store, and gives its version. */
  private store({ bytes, type }: Photo): MaybePromise<string> {
    const version = photoVersion(bytes);
    if (performance.now() - (this.storedAt.get(bytes) ?? -Infinity) < STORE_AGAIN_AFTER_MS) return version;
    this.storedAt.set(bytes, performance.now());
    const items = new Map([[`photo:${version}`, `${type} ${bytes.toString('base64')}`]]);
    return this.directories.cache.blobStore.put(items).then(() => version);
  }

  private async loadStored({ version }: SignedPhotoRef): Promise<Photo | undefined> {
    const [type, base64] = (await this.directories.cache.blobStore.get(`photo:${version}`))?.split(' ') ?? [];
    return type && base64 ? { type, bytes: Buffer.from(base64, 'base64') } : undefined;
  }
}
