<?xml version="1.0" encoding="UTF-8"?>
<opsa-mef>
  <label>Two pumps with a common cause, three sensors, and a bypass that is switched off</label>
  <define-fault-tree name="Cooling">
    <define-gate name="NoCooling">
      <or>
        <and>
          <basic-event name="PumpA"/>
          <event name="PumpB"/>
        </and>
        <gate name="Cooling.Sensing.Blind"/>
        <and>
          <house-event name="Bypassed"/>
          <basic-event name="Valve"/>
        </and>
        <and>
          <not><house-event name="Serviced"/></not>
          <basic-event name="Filter"/>
        </and>
      </or>
    </define-gate>
    <define-component name="Sensing" role="private">
      <define-gate name="Blind">
        <atleast min="2">
          <basic-event name="S1"/>
          <basic-event name="S2"/>
          <basic-event name="S3"/>
        </atleast>
      </define-gate>
      <define-parameter name="rate"><float value="2e-4"/></define-parameter>
      <define-basic-event name="S1">
        <exponential><parameter name="rate"/><system-mission-time/></exponential>
      </define-basic-event>
      <define-basic-event name="S2">
        <exponential><mul><int value="2"/><parameter name="rate"/></mul><system-mission-time/></exponential>
      </define-basic-event>
      <define-basic-event name="S3">
        <exponential><parameter name="rate"/><float value="500"/></exponential>
      </define-basic-event>
    </define-component>
    <define-CCF-group name="Pumps" model="beta-factor">
      <members>
        <basic-event name="PumpA"/>
        <basic-event name="PumpB"/>
      </members>
      <distribution><float value="0.05"/></distribution>
      <factor level="2"><float value="0.1"/></factor>
    </define-CCF-group>
  </define-fault-tree>
  <model-data>
    <define-parameter name="rate" unit="hours-1"><float value="1e-5"/></define-parameter>
    <define-house-event name="Bypassed"><constant value="false"/></define-house-event>
    <define-house-event name="Serviced"/>
    <define-basic-event name="Valve"><float value="0.3"/></define-basic-event>
    <define-basic-event name="Filter">
      <exponential><parameter name="rate"/><system-mission-time/></exponential>
    </define-basic-event>
  </model-data>
</opsa-mef>
