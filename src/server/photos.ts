/** Gives out the URLs of photos, and answers them. */

import { verifyPhotoUrl, type SignedPhotoRef, signPhotoUrl, versionOf } from '../access/signed-url.js';
import { hasAuth } from '../config/sections/auth.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import { loadEntryById } from '../graph/entry-id.js';
import { type Photo, loadPhoto } from '../graph/photo.js';
import type { DirectoryStack } from './directory-stack.js';

export interface PhotoRequest {
  readonly id: string;
  readonly query: URLSearchParams;
  readonly signal?: AbortSignal | undefined;
}

const STORE_AGAIN_AFTER_MS = 60_000;

export class Photos {
  private readonly isSigned: boolean;
  /** Where the directory sees each caller, the gateway's own bind may be unable to read what they can. */
  private readonly isKept: boolean;
  private readonly keptAt = new WeakMap<Buffer, number>();

  constructor(
    private readonly directories: DirectoryStack,
    private readonly signingKey: () => MaybePromise<Buffer>,
  ) {
    const { settings } = directories;
    this.isKept = settings.auth.actAs !== 'service';
    this.isSigned = hasAuth(settings) || settings.auth.rules !== undefined || this.isKept;
  }

  /** For a photo that the caller has just been allowed to read. */
  pathOf(id: string, photo: Photo): MaybePromise<string> {
    if (!this.isSigned) return `/photo/${id}`;
    const pass = { id, version: versionOf(photo.bytes) };
    return andThen(this.keep(pass, photo), () =>
      andThen(this.signingKey(), (key) => `/photo/${id}?${signPhotoUrl(pass, key)}`),
    );
  }

  async find({ id, query, signal }: PhotoRequest): Promise<Photo | null> {
    const pass = this.isSigned ? verifyPhotoUrl(id, query, await this.signingKey()) : undefined;
    const kept = pass && this.isKept ? await this.kept(pass) : undefined;
    if (kept) return kept;
    const graph = this.directories.forCaller({ signal });
    const entry = await loadEntryById(graph, id);
    if (!entry || !graph.model.classes.is(entry, 'Person')) return null;
    return loadPhoto(graph, entry, pass && ((bytes) => versionOf(bytes) === pass.version));
  }

  private keep({ version }: SignedPhotoRef, { bytes, type }: Photo): MaybePromise<void> {
    if (!this.isKept || performance.now() - (this.keptAt.get(bytes) ?? -Infinity) < STORE_AGAIN_AFTER_MS)
      return;
    this.keptAt.set(bytes, performance.now());
    return this.directories.cache.blobStore.put(
      new Map([[`photo:${version}`, `${type} ${bytes.toString('base64')}`]]),
    );
  }

  private async kept({ version }: SignedPhotoRef): Promise<Photo | undefined> {
    const [type, base64] = (await this.directories.cache.blobStore.get(`photo:${version}`))?.split(' ') ?? [];
    return type && base64 ? { type, bytes: Buffer.from(base64, 'base64') } : undefined;
  }
}
