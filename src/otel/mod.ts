/**
 * OpenTelemetry metrics and spans for every feature on a store, through your own meter and tracer.
 *
 * @module
 */

export { type InstrumentOptions, instrument } from "./instrument.ts";
