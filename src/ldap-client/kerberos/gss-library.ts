/**
 * The C functions of MIT Kerberos that a GSSAPI bind needs (RFC 2744), called through the optional package koffi.
 * Nothing is loaded until the first such bind.
 */

import { promisify } from 'node:util';
import type * as Koffi from 'koffi';
import { messageOf } from '../../common/errors.js';
import { KerberosFailure } from './kerberos-failure.js';

const LIBRARY_FILE = 'libgssapi_krb5.so.2';
/** koffi's default stack for a call on another thread is too small for a library that resolves host names. */
const ASYNC_STACK_BYTES = 1024 * 1024;

/** The address of something that the library allocated. */
export type Handle = bigint | null;
/** An output parameter, which the function fills in. */
export type Out<T> = [T];

/** A `gss_buffer_desc` or `gss_OID_desc` that is passed in. */
export interface InputBuffer {
  readonly length: number;
  readonly value: Buffer | null;
}

/** A `gss_buffer_desc` that the library fills in, and that `take` releases. */
export interface OutputBuffer {
  length: number;
  value: Handle;
}

type Argument = Handle | number | string | object;
/** Returns the major status. The first argument receives the minor status. */
type GssFunction<Result = number> = (minor: Out<number>, ...args: Argument[]) => Result;

export interface GssLibrary {
  /** This and `initSecContext` may wait for the KDC, so they run on the thread pool. */
  readonly acquireCredFrom: GssFunction<Promise<number>>;
  readonly initSecContext: GssFunction<Promise<number>>;
  readonly inquireCred: GssFunction;
  readonly releaseCred: GssFunction;
  readonly importName: GssFunction;
  readonly displayName: GssFunction;
  readonly releaseName: GssFunction;
  readonly deleteSecContext: GssFunction;
  readonly wrap: GssFunction;
  readonly wrapSizeLimit: GssFunction;
  readonly unwrap: GssFunction;
  readonly displayStatus: GssFunction;
  /** Copies the buffer's bytes, and releases it. */
  take(buffer: OutputBuffer): Buffer;
  destroyTicketCache(name: string): void;
}

export function input(value: Buffer | null): InputBuffer {
  return { length: value?.length ?? 0, value };
}

export function output(): OutputBuffer {
  return { length: 0, value: null };
}

let loading: Promise<GssLibrary> | undefined;

/** Rejects with a `KerberosFailure` that says what to install. */
export function loadGssLibrary(): Promise<GssLibrary> {
  return (loading ??= load());
}

async function load(): Promise<GssLibrary> {
  // Bundlers leave an import alone if its name is in a variable, and so do not need the package.
  const packageName = 'koffi';
  let koffi: typeof Koffi;
  try {
    koffi = (await import(/* webpackIgnore: true */ /* @vite-ignore */ packageName)) as typeof Koffi;
  } catch {
    throw new KerberosFailure(
      'ldap.sasl: GSSAPI needs the optional package koffi, which cannot be loaded: run "npm install koffi" where dirgraph is installed.',
    );
  }
  try {
    koffi.config({ async_stack_size: ASYNC_STACK_BYTES });
  } catch {
    // The application has already used koffi, which fixes its configuration.
  }
  try {
    return declareFunctions(koffi, koffi.load(LIBRARY_FILE));
  } catch (error) {
    throw new KerberosFailure(
      `ldap.sasl: GSSAPI needs MIT Kerberos's ${LIBRARY_FILE} (${messageOf(error)}): install libgssapi-krb5-2 on Debian and Ubuntu, or krb5-libs on Red Hat and Alpine.`,
    );
  }
}

function declareFunctions(koffi: typeof Koffi, library: Koffi.LibraryHandle): GssLibrary {
  const { struct, pointer, out, inout } = koffi;
  const uint = 'uint32_t';
  const handle = 'void *';
  const [uintOut, handleOut, handleInOut] = [out('uint32_t *'), out('void **'), inout('void **')];
  const bufferStruct = struct({ length: 'size_t', value: 'void *' });
  const [buffer, bufferOut] = [pointer(bufferStruct), out(pointer(bufferStruct))];
  const oid = pointer(struct({ length: uint, value: 'void *' }));
  const oidSet = pointer(struct({ count: 'size_t', elements: oid }));
  const store = pointer(struct({ count: uint, elements: pointer(struct({ key: 'str', value: 'str' })) }));
  const channelBindings = pointer(
    struct({
      initiatorAddressType: uint,
      initiatorAddress: bufferStruct,
      acceptorAddressType: uint,
      acceptorAddress: bufferStruct,
      applicationData: bufferStruct,
    }),
  );

  type ParameterType = Parameters<typeof out>[0];
  const declare = (name: string, ...types: ParameterType[]): Koffi.KoffiFunc<GssFunction> =>
    library.func(name, uint, [uintOut, ...types]);
  const declareAsync = (name: string, ...types: ParameterType[]): GssFunction<Promise<number>> =>
    promisify(declare(name, ...types).async);
  const declareKrb5 = (name: string, ...types: ParameterType[]): ((...args: Argument[]) => number) =>
    library.func(name, 'int32_t', types);

  const releaseBuffer = declare('gss_release_buffer', buffer);
  const copy: (to: Buffer, from: Handle, length: number) => void = library.func('memcpy', 'void', [
    handle,
    handle,
    'size_t',
  ]);
  const initContext = declareKrb5('krb5_init_context', handleOut);
  const freeContext: (context: Handle) => void = library.func('krb5_free_context', 'void', [handle]);
  const resolveCache = declareKrb5('krb5_cc_resolve', handle, 'str', handleOut);
  const destroyCache = declareKrb5('krb5_cc_destroy', handle, handle);

  return {
    acquireCredFrom: declareAsync(
      'gss_acquire_cred_from',
      ...[handle, uint, oidSet, 'int', store],
      ...[handleOut, handle, uintOut],
    ),
    initSecContext: declareAsync(
      'gss_init_sec_context',
      ...[handle, handleInOut, handle, oid, uint, uint, channelBindings, buffer],
      ...[handle, bufferOut, uintOut, uintOut],
    ),
    inquireCred: declare('gss_inquire_cred', handle, handleOut, uintOut, handle, handle),
    releaseCred: declare('gss_release_cred', handleInOut),
    importName: declare('gss_import_name', buffer, oid, handleOut),
    displayName: declare('gss_display_name', handle, bufferOut, handle),
    releaseName: declare('gss_release_name', handleInOut),
    deleteSecContext: declare('gss_delete_sec_context', handleInOut, handle),
    wrap: declare('gss_wrap', handle, 'int', uint, buffer, uintOut, bufferOut),
    wrapSizeLimit: declare('gss_wrap_size_limit', handle, 'int', uint, uint, uintOut),
    unwrap: declare('gss_unwrap', handle, buffer, bufferOut, uintOut, handle),
    displayStatus: declare('gss_display_status', uint, 'int', oid, inout('uint32_t *'), bufferOut),
    take(filled) {
      const bytes = Buffer.allocUnsafe(filled.length);
      if (filled.length > 0) copy(bytes, filled.value, filled.length);
      releaseBuffer([0], filled);
      return bytes;
    },
    destroyTicketCache(name) {
      const context: Out<Handle> = [null];
      const cache: Out<Handle> = [null];
      if (initContext(context) !== 0) return;
      if (resolveCache(context[0], name, cache) === 0) destroyCache(context[0], cache[0]);
      freeContext(context[0]);
    },
  };
}
