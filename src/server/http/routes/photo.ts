import { digest } from '../../../common/digest.js';
import { type DirgraphError, hasCode } from '../../../common/errors.js';
import type { Photo } from '../../../graph/photo.js';
import type { Limits } from '../../pipeline/limits.js';
import { withTimeout } from '../../pipeline/timeout.js';
import type { GatewayRuntime } from '../../runtime.js';
import { errorResponse, httpError } from '../responses.js';
import type { HttpRequest, RouteHandler } from '../types.js';

export const PHOTO_PATH = '/photo/';

/** RFC 9110, section 13.1.2: a list of tags, compared weakly. */
function matchesIfNoneMatch(request: HttpRequest, etag: string): boolean {
  const tags = request.header('if-none-match')?.split(',') ?? [];
  return tags.some((tag) => ['*', etag, `W/${etag}`].includes(tag.trim()));
}

export function photoRoute(runtime: GatewayRuntime, limits: Limits): RouteHandler {
  async function findPhoto({ path, search, controller }: HttpRequest): Promise<Photo | DirgraphError | null> {
    try {
      const id = decodeURIComponent(path.slice(PHOTO_PATH.length));
      const query = new URLSearchParams(search);
      return await withTimeout(
        runtime.findPhoto({ id, query, signal: controller.signal }),
        controller,
        limits,
      );
    } catch (error) {
      if (hasCode(error, 'FORBIDDEN')) return error;
      if (error instanceof URIError || hasCode(error, 'BAD_USER_INPUT') || hasCode(error, 'NOT_FOUND'))
        return null;
      throw error;
    }
  }

  return async (request) => {
    const photo = await findPhoto(request);
    if (photo === null) return httpError(404, 'NOT_FOUND', 'There is no such photo.');
    if (photo instanceof Error) return errorResponse(403, photo);
    const headers = {
      etag: `"${digest(photo.bytes, 27)}"`,
      // A signed URL names one image, and is valid for at least an hour. A shared cache could serve it after it expires.
      'cache-control': `private, max-age=${new URLSearchParams(request.search).has('signature') ? 3600 : 300}`,
      // Anyone who may edit their own entry chooses these bytes.
      'content-security-policy': "default-src 'none'; sandbox",
      'x-content-type-options': 'nosniff',
    };
    if (matchesIfNoneMatch(request, headers.etag)) return { status: 304, headers };
    return { status: 200, headers: { ...headers, 'content-type': photo.type }, body: photo.bytes };
  };
}
