# h1 has a thermostat. h2 has a switch that blocks its heat pump, and a room sensor.
homeassistant:
  unit_system: metric
  time_zone: UTC

http:
  server_host: 127.0.0.1

input_boolean:
  compressor:
  contact:

input_number:
  room: { min: 0, max: 40, step: 0.1, initial: 19.5 }

template:
  - sensor:
      - name: Room
        state: "{{ states('input_number.room') }}"
        device_class: temperature
        unit_of_measurement: °C

switch:
  - platform: template
    switches:
      relay:
        value_template: "{{ is_state('input_boolean.contact', 'on') }}"
        turn_on: { action: input_boolean.turn_on, target: { entity_id: input_boolean.contact } }
        turn_off: { action: input_boolean.turn_off, target: { entity_id: input_boolean.contact } }

climate:
  - platform: generic_thermostat
    name: Thermostat
    heater: input_boolean.compressor
    target_sensor: sensor.room
    initial_hvac_mode: heat
    target_temp: 20

automation:
  - alias: h1
    use_blueprint:
      path: hpd/follow_plan.yaml
      input: { plan: sensor.heat_pump_h1_plan, heat_pump: climate.thermostat }
  - alias: h2
    use_blueprint:
      path: hpd/follow_plan.yaml
      input: { plan: sensor.heat_pump_h2_plan, heat_pump: switch.relay, room: sensor.room }
